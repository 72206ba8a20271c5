import femfit_core as ff


@ff.hookimpl
def femfit_fitters():
    return []
