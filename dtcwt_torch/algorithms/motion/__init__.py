"""Motion between two images, from the phases of their bands.

A shift by d turns a coefficient by w . d, where w is its local frequency, whatever the brightness
and contrast are. See Fleet and Jepson, "Computation of component image velocity from local phase
information", and Magarey and Kingsbury, "Motion estimation using a complex-valued wavelet
transform".
"""
