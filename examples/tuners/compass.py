"""A tuner of your own. Put it beside the bench file, and give `--method compass:search`."""


def search(meter):
    """Step each control up and down, keep what helps, and halve the steps when nothing does."""
    codes = [list(code) for code in meter.parked]
    least, share = meter.read(codes).power, 0.5
    while share * max(map(max, meter.levels)) >= 1:
        before = least
        for code, levels in zip(codes, meter.levels, strict=True):
            for control, count in enumerate(levels):
                for sign in (1, -1):
                    kept = code[control]
                    code[control] = (kept + sign * round(share * count)) % count
                    if (power := meter.read(codes).power) < least:
                        least = power
                    else:
                        code[control] = kept
        if least > 0.9 * before:
            share /= 2
    return codes
