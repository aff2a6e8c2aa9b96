import lgr

QUIET = {"verbose": False}


def solved(problem, **options):
    solution = lgr.solve(problem, **QUIET, **options)
    assert solution.success, solution.message
    assert (report := solution.verify()).ok, report
    return solution
