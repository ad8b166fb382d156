"""The settings of every Dask cluster that ecoepi starts, here or on Slurm."""

# HTTP ports open even without a dashboard, so they are bound to loopback and given no routes.
LOOPBACK_HTTP = "127.0.0.1:0"
DASK_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # A task is not to blame when Slurm ends its worker.
    "distributed.scheduler.allowed-failures": 10,
    # Profiling samples the kernel's thread a hundred times a second, for nothing.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "60s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
