"""From a folder of recordings named like `digit_speaker_take.wav` to a score on new speakers."""

import sys

import numpy as np
from sklearn import linear_model, model_selection, pipeline, preprocessing

import dtcwt_torch as dt

names = {"label_pattern": r"^([^_]+)_", "group_pattern": r"_([^_]+)_"}
store = dt.extract_features(*sys.argv[1:3], features="samples", window=2048, workers=0, **names)
spectrum = preprocessing.FunctionTransformer(lambda x: np.log(abs(np.fft.rfft(x[:, 0])) + 1e-3))
wavelets = dt.sklearn.WaveletFeatures(levels=8, per_octave=4)
head = preprocessing.StandardScaler(), linear_model.RidgeClassifier(1000)
for name, features in {"scattering": wavelets, "control: log spectrum": spectrum}.items():
    model = pipeline.make_pipeline(features, *head)
    split = {"cv": model_selection.GroupKFold(len(set(store.groups))), "groups": store.groups}
    scores = model_selection.cross_val_score(model, np.asarray(store), store.labels, **split)
    print(f"{name}: {scores.mean():.1%} of the windows of a new speaker")
