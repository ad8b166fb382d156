#!/bin/bash
# A real, throw-away Slurm without accounting, for tests (Debian 12). Run as root.
#   apt-get install --no-install-recommends slurmctld slurmd slurm-client munge iproute2
#
#   slurm-up.sh start | stop | status
#   slurm-up.sh exec CMD...   run CMD against the started cluster
#   slurm-up.sh run  CMD...   start, run CMD, stop; exits with CMD's status
#
# Settings (environment, read by start):
#   SLURM_LAB=dir  state directory (default: slurm-up in the temporary folder; keep it short)
#   NODES=3 CPUS=4 MEM=8000   fake nodes; CPUs and MB on each
#   NETNS=1|0      private loopback-only network namespace (default 1). With 0,
#                  the hostname must resolve to 127.0.0.1.
set -euo pipefail
SELF=$(readlink -f "$0")
D=${SLURM_LAB:-${TMPDIR:-/tmp}/slurm-up}
NODES=${NODES:-3} CPUS=${CPUS:-4} MEM=${MEM:-8000} NETNS=${NETNS:-1}
export SLURM_CONF=$D/slurm.conf PATH=$PATH:/usr/sbin:/sbin

die() { echo "slurm-up: $*" >&2; exit 1; }
# A process is ours only if both its PID and its start time match (PIDs get reused).
born() { sed 's/.*) //' "/proc/$1/stat" 2>/dev/null | awk '$1 != "Z" {print $20}'; }
alive() { local p t; [ -f "$D/pid/$1" ] && read -r p t <"$D/pid/$1" && [ -n "$t" ] && [ "$(born "$p")" = "$t" ]; }
pid() { cut -d' ' -f1 "$D/pid/$1"; }
NS=()
enter() { if alive netns; then NS=(nsenter -t "$(pid netns)" -n -u); fi; }
spawn() {
    local n=$1; shift
    setsid "${NS[@]}" "$@" </dev/null >>"$D/log/$n.out" 2>&1 &
    echo "$! $(born $!)" >"$D/pid/$n"
}
await() {
    local what=$1 end=$((SECONDS + 40)); shift
    until "${NS[@]}" "$@" >/dev/null 2>&1; do
        [ $SECONDS -lt $end ] || die "timed out waiting for $what; see $D/log"
        sleep 0.1
    done
}
halt() {
    if alive "$1"; then
        kill "$(pid "$1")" || true
        for _ in $(seq 150); do alive "$1" || break; sleep 0.1; done
        if alive "$1"; then kill -9 "$(pid "$1")"; fi
    fi
    rm -f "$D/pid/$1"
}

write_conf() {
    local host=localhost i; [ "$NETNS" = 1 ] || host=$(hostname -s)
    cat >"$SLURM_CONF" <<CONF
ClusterName=ci
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=16817
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$D/munge/socket
StateSaveLocation=$D/ctld
SlurmdSpoolDir=$D/spool/%n
SlurmctldPidFile=$D/ctld/slurmctld.pid
SlurmdPidFile=$D/spool/%n.pid
SlurmctldLogFile=$D/log/slurmctld.log
SlurmdLogFile=$D/log/slurmd-%n.log
MailProg=/bin/true
MpiDefault=none
# No cgroups: memory limits are enforced by polling once a second.
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=task=1
JobAcctGatherParams=OverMemoryKill
# Believe the node lines below, not the hardware.
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=500
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
ReturnToService=2
KillWait=5
MinJobAge=600
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
CONF
    for i in $(seq "$NODES"); do
        echo "NodeName=n$i NodeHostname=$host NodeAddr=127.0.0.1 Port=$((16820 + i)) CPUs=$CPUS RealMemory=$MEM"
    done >>"$SLURM_CONF"
    echo "PartitionName=debug Nodes=ALL Default=YES MaxTime=60 State=UP" >>"$SLURM_CONF"
    echo "PartitionName=urgent Nodes=ALL PriorityTier=2 State=UP" >>"$SLURM_CONF"
}

start() {
    [ "$(id -u)" = 0 ] || die "must be root"
    if alive munged || alive slurmctld; then die "already running"; fi
    if [ -e "$D" ]; then
        [ -e "$D/.slurm-up" ] || die "$D exists and is not mine"
        stop; rm -rf "$D"
    fi
    mkdir -p "$D"/{pid,log,ctld,spool,munge}; touch "$D/.slurm-up"
    trap stop EXIT
    write_conf
    if [ "$NETNS" = 1 ]; then
        unshare -n -u true || die "cannot make a network namespace (see NETNS above)"
        # The second address satisfies getaddrinfo(AI_ADDRCONFIG), which ignores 127.0.0.1.
        # NoInAddrAny binds to whatever the hostname resolves to, hence the private hostname.
        spawn netns unshare -n -u sh -c "hostname localhost && ip link set lo up && ip addr add 127.0.0.2/8 dev lo && touch '$D/net-ok' && exec sleep infinity"
        await netns test -e "$D/net-ok"; enter
    fi
    (umask 077; head -c 128 /dev/urandom >"$D/munge/key")
    spawn munged munged -F --socket="$D/munge/socket" --key-file="$D/munge/key" --origin=127.0.0.1 \
        --pid-file="$D/munge/pid" --seed-file="$D/munge/seed"
    await munged munge -n -S "$D/munge/socket"
    spawn slurmctld slurmctld -D -c
    await slurmctld sh -c 'ss -Hltn sport = :16817 | grep -q .'
    for i in $(seq "$NODES"); do mkdir -p "$D/spool/n$i"; spawn "slurmd-n$i" slurmd -D -N "n$i"; done
    await "idle nodes" sh -c "[ \$(sinfo -hN -p debug -o %t | grep -cx idle) = $NODES ]"
    trap - EXIT
    echo "slurm-up: $NODES x $CPUS CPUs ready after ${SECONDS}s; use: $SELF exec CMD" >&2
}

stop() {
    local f; enter
    if alive slurmctld; then    # jobs first, or slurmstepd outlives slurmd
        "${NS[@]}" scancel --me || true
        for _ in $(seq 75); do [ -n "$("${NS[@]}" squeue -h)" ] || break; sleep 0.2; done
    fi
    for f in "$D"/pid/slurmd-*; do halt "${f##*/}"; done
    for f in slurmctld munged netns; do halt $f; done
    NS=()
}

case ${1:-} in
start) start ;;
stop) stop ;;
status) alive slurmctld || die "not running"; enter; "${NS[@]}" sinfo ;;
exec) shift; alive slurmctld || die "not running"; enter; exec "${NS[@]}" "$@" ;;
run) shift; start; trap stop EXIT; "${NS[@]}" "$@" ;;
*) sed -n '2,13s/^# \?//p' "$SELF" >&2; exit 2 ;;
esac
