from hyperarray.ahead import has_room


def test_a_first_run_shares_its_compiling_and_needs_no_jit_setting(python, tmp_path):
    code = """
        import lgr, psutil
        from lgr.optimisers.ldl import kernels
        from problems import bryson_denham
        print(lgr.solve(bryson_denham.build()).objective)
        assert not psutil.POSIX or not psutil.Process().children()
        print(*(len(k.stats.cache_misses) for k in (kernels.factor, kernels.solve)))
    """
    result = python(code, NUMBA_CACHE_DIR=str(tmp_path / "cache"), NUMBA_DISABLE_JIT="1")
    objective, *compiled_here = result.stdout.split()
    assert abs(float(objective) - 4) < 1e-6 and result.stderr.count("\n") == 1
    assert compiled_here == ["0" if has_room() else "1"] * 2
