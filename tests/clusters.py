from contextlib import contextmanager


@contextmanager
def two_workers(settings=None, **options):
    """A client of two processes with one thread each."""
    import dask
    from distributed import Client, LocalCluster

    options |= {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    # Dask's profiler can freeze a worker under early releases of Python 3.11.
    with dask.config.set({"distributed.worker.profile.enabled": False, **(settings or {})}):
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster) as client:
        yield client
