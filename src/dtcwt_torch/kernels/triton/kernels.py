"""One stage and its adjoint, in one launch each. `recipes.py` explains the constants.

A thread owns one column of positions in a strip of rows, and neighbouring threads own neighbouring
columns, so access is coalesced. The thread filters each row across once, and keeps the results in
registers until the filter down the column has used them. Threads are numbered over planes, strips
and columns together, which fills warps on narrow planes and needs only the first axis of the grid.
"""

import triton
import triton.language as tl

# Specialising on these would make binaries other than the one that was checked.
_SIZES = ["threads", "height", "width", "rows", "columns", "strip"]


@triton.jit
def _apply(MATRIX: tl.constexpr, values):
    results = ()
    for i in tl.static_range(len(MATRIX)):
        total = values[MATRIX[i][0][0]] * MATRIX[i][0][1]
        for k in tl.static_range(1, len(MATRIX[i])):
            total += values[MATRIX[i][k][0]] * MATRIX[i][k][1]
        results = results + (total,)
    return results


@triton.jit
def _fold(i, length, BORDER: tl.constexpr):
    """Where position i leads, or -1 for zero, and whether it is mirrored there."""
    if BORDER == "zero":
        place, mirrored = tl.where((i >= 0) & (i < length), i, -1), i != i
    else:
        period = length if BORDER == "periodic" else 2 * length
        place = i % period
        place = tl.where(place < 0, place + period, place)
        mirrored = place >= length
        place = tl.where(mirrored, period - 1 - place, place)
    return place, mirrored


@triton.jit
def _sample(i, size, padded, BORDER: tl.constexpr, REPEAT: tl.constexpr):
    """The sample at position i of the padded and extended signal, or less than 0 for zero."""
    place, _ = _fold(i, padded, BORDER)
    sample = place - (padded - size) // 2
    if REPEAT:
        sample = tl.where(place < 0, -1, tl.minimum(tl.maximum(sample, 0), size - 1))
    else:
        sample = tl.where(sample < size, sample, -1)
    return sample


@triton.jit
def _load(pointer, mask):
    if mask is None:
        values = tl.load(pointer)
    else:
        values = tl.load(pointer, mask, 0.0)
    return values


@triton.jit
def _thread(threads, rows, columns, strip, BLOCK: tl.constexpr, INDEX: tl.constexpr):
    """Whether each thread has work, and its plane, first row and column. Idle ones still load."""
    number = tl.program_id(0).to(INDEX) * BLOCK + tl.arange(0, BLOCK)
    active = number < threads
    number = tl.minimum(number, threads - 1)
    strips = (rows + strip - 1) // strip
    return active, number // columns // strips, number // columns % strips * strip, number % columns


@triton.jit
def _lines(arrays, PLACES: tl.constexpr, plane, row, rows, columns):
    """The start of one row of pairs in each place."""
    starts = ()
    for j in tl.static_range(len(PLACES)):
        if PLACES[j][2]:
            line = (plane * rows + row) * PLACES[j][0] + PLACES[j][1]
        else:
            line = (plane * PLACES[j][0] + PLACES[j][1]) * rows + row
        starts = starts + (arrays[j] + (2 * columns * line)[:, None],)
    return starts


@triton.jit
def _pair(column):
    """The offsets of two neighbouring numbers: a complex coefficient, or both horizontal trees."""
    return (2 * column)[:, None] + tl.arange(0, 2)[None, :]


@triton.jit(do_not_specialize=_SIZES)
def analysis(
    signal, arrays,
    threads: tl.int64, height: tl.int64, width: tl.int64,
    rows: tl.int64, columns: tl.int64, strip: tl.int64,
    STRIDES: tl.constexpr, FIRST: tl.constexpr, REACH: tl.constexpr,
    ACROSS: tl.constexpr, DOWN: tl.constexpr, MIXING: tl.constexpr, PLACES: tl.constexpr,
    BORDER: tl.constexpr, REPEAT: tl.constexpr,
    PADDED: tl.constexpr, BLOCK: tl.constexpr, INDEX: tl.constexpr,
):  # fmt: skip
    threads, height, width = threads.to(INDEX), height.to(INDEX), width.to(INDEX)
    rows, columns, strip = rows.to(INDEX), columns.to(INDEX), strip.to(INDEX)
    active, plane, top, column = _thread(threads, rows, columns, strip, BLOCK, INDEX)
    precision: tl.constexpr = arrays[0].dtype.element_ty
    has_zeros: tl.constexpr = BORDER == "zero" or (PADDED and not REPEAT)

    samples = ()
    for k in tl.static_range(REACH[1]):
        position = column * STRIDES[1] + (FIRST[1] + k)
        samples = samples + (_sample(position, width, columns * STRIDES[1], BORDER, REPEAT),)
    kept = ()
    for _ in tl.static_range((REACH[0] - 1) * STRIDES[0] * len(ACROSS)):
        kept = kept + (tl.full((BLOCK,), 0, precision),)

    for step in range(strip + (REACH[0] - 1)):
        window = kept
        for p in tl.static_range(STRIDES[0]):
            position = (top + step) * STRIDES[0] + (FIRST[0] + p)
            y = _sample(position, height, rows * STRIDES[0], BORDER, REPEAT)
            # Adding offsets before the pointer keeps `samples` in one register each.
            line = (plane * height + y) * width
            loaded = ()
            for k in tl.static_range(REACH[1]):
                inside = (y >= 0) & (samples[k] >= 0) if has_zeros else None
                loaded = loaded + (_load(signal + (line + samples[k]), inside).to(precision),)
            window = window + _apply(ACROSS, loaded)
        if step >= REACH[0] - 1:
            row = top + step - (REACH[0] - 1)
            results = _apply(MIXING, _apply(DOWN, window))
            lines, pair = _lines(arrays, PLACES, plane, row, rows, columns), _pair(column)
            wanted = (active & (row < rows))[:, None]
            for j in tl.static_range(len(PLACES)):
                tl.store(lines[j] + pair, tl.join(results[2 * j], results[2 * j + 1]), wanted)
        kept = window[STRIDES[0] * len(ACROSS) :]


@triton.jit
def _swapped(values, mirrored, BIT: tl.constexpr):
    """A mirrored coefficient belongs to the other tree."""
    results = ()
    for k in tl.static_range(len(values)):
        results = results + (tl.where(mirrored, values[k ^ BIT], values[k]),)
    return results


@triton.jit
def _with_padding_added(values, start, size, STRIDE: tl.constexpr, GAP: tl.constexpr):
    """Adds padding to the edge sample that it repeats. The phases of this axis are GAP apart."""
    results = ()
    for k in tl.static_range(len(values)):
        total = values[k]
        for other in tl.static_range(STRIDE):
            if other != k // GAP % STRIDE:
                repeated = tl.minimum(tl.maximum(start + other, 0), size - 1)
                extra = values[k + (other - k // GAP % STRIDE) * GAP]
                total += tl.where(repeated == start + k // GAP % STRIDE, extra, 0.0)
        results = results + (total,)
    return results


@triton.jit(do_not_specialize=_SIZES)
def synthesis(
    signal, arrays,
    threads: tl.int64, height: tl.int64, width: tl.int64,
    rows: tl.int64, columns: tl.int64, strip: tl.int64,
    STRIDES: tl.constexpr, FIRST: tl.constexpr, REACH: tl.constexpr,
    ACROSS: tl.constexpr, DOWN: tl.constexpr, MIXING: tl.constexpr, PLACES: tl.constexpr,
    BORDER: tl.constexpr, REPEAT: tl.constexpr,
    PADDED: tl.constexpr, BLOCK: tl.constexpr, INDEX: tl.constexpr,
):  # fmt: skip
    threads, height, width = threads.to(INDEX), height.to(INDEX), width.to(INDEX)
    rows, columns, strip = rows.to(INDEX), columns.to(INDEX), strip.to(INDEX)
    active, plane, top, column = _thread(threads, rows, columns, strip, BLOCK, INDEX)
    precision: tl.constexpr = signal.dtype.element_ty

    places, backwards = (), ()
    for k in tl.static_range(REACH[1]):
        place, mirrored = _fold(column + (FIRST[1] + k), columns, BORDER)
        places, backwards = places + (place,), backwards + (mirrored,)
    kept = ()
    for _ in tl.static_range((REACH[0] - 1) * len(ACROSS)):
        kept = kept + (tl.full((BLOCK,), 0, precision),)

    # Hoisting addresses out of this loop would take registers that float64 needs.
    for step in tl.range(strip + (REACH[0] - 1), disable_licm=True):
        y, upside_down = _fold(top + step + FIRST[0], rows, BORDER)
        lines, trees = _lines(arrays, PLACES, plane, y, rows, columns), ()
        for k in tl.static_range(REACH[1]):
            inside = ((y >= 0) & (places[k] >= 0))[:, None] if BORDER == "zero" else None
            pair, loaded = _pair(places[k]), ()
            for j in tl.static_range(len(PLACES)):
                first, second = tl.split(_load(lines[j] + pair, inside))
                loaded = loaded + (first.to(precision), second.to(precision))
            loaded = _apply(MIXING, loaded)
            if BORDER == "symmetric":
                loaded = _swapped(loaded, backwards[k], 1)
            trees = trees + loaded
        across = _apply(ACROSS, trees)
        if BORDER == "symmetric" and STRIDES[0] > 1:
            across = _swapped(across, upside_down, STRIDES[1])
        window = kept + across
        if step >= REACH[0] - 1:
            row = top + step - (REACH[0] - 1)
            results = _apply(DOWN, window)
            y = row * STRIDES[0] - (rows * STRIDES[0] - height) // 2
            x = column * STRIDES[1] - (columns * STRIDES[1] - width) // 2
            if PADDED and REPEAT:
                results = _with_padding_added(results, y, height, STRIDES[0], STRIDES[1])
                results = _with_padding_added(results, x, width, STRIDES[1], 1)
            _store_samples(signal, results, active, plane, y, x, height, width, STRIDES, PADDED)
        kept = window[len(ACROSS) :]


@triton.jit
def _store_samples(
    signal, values, active, plane, y, x, height, width, STRIDES: tl.constexpr, PADDED: tl.constexpr
):
    for p in tl.static_range(STRIDES[0]):
        inside = active & (y + p >= 0) & (y + p < height)
        start = (plane * height + y + p) * width + x
        for q in tl.static_range(0, STRIDES[1], 1 if PADDED else 2):
            if PADDED:
                mask = inside & (x + q >= 0) & (x + q < width)
                tl.store(signal + start + q, values[p * STRIDES[1] + q], mask)
            else:
                # Halving and doubling tells the compiler that each pair is aligned.
                pointers = signal + (start // 2 * 2 + q)[:, None] + tl.arange(0, 2)[None, :]
                both = tl.join(values[p * STRIDES[1] + q], values[p * STRIDES[1] + q + 1])
                tl.store(pointers, both, inside[:, None])
