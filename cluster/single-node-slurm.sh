#!/usr/bin/env bash
# A private one-node SLURM on loopback, for trying profiles without a cluster.
#
#   cluster/single-node-slurm.sh start DIR [CPUS]
#   export SLURM_CONF=DIR/slurm.conf
#   cluster/single-node-slurm.sh stop DIR
#
# Needs Debian's slurmctld, slurmd, slurm-client and munge. Everything lives in DIR; a SLURM or
# munge that is already on the machine is neither used nor touched.
set -euo pipefail
PATH=$PATH:/usr/sbin
MARK="# Written by single-node-slurm.sh"

fail() { echo "error: $*" >&2; exit 1; }

# Tries a command for up to $1 tenths of a second.
within() {
    local tries=$1; shift
    until "$@"; do
        ((tries-- > 0)) || return 1
        sleep 0.1
    done
}

# A process id may have been reused since, so the command line must name our folder too.
running() {
    [[ -s $dir/$1.pid ]] && grep -qsaF -- "$dir/" "/proc/$(<"$dir/$1.pid")/cmdline"
}
ended() { ! running "$1"; }
ours() { grep -qsxF "$MARK" "$SLURM_CONF"; }
node_is_idle() { [[ $(sinfo --noheader --format=%T 2>/dev/null) == idle ]]; }
queue_is_empty() { [[ -z $(squeue --noheader 2>/dev/null) ]]; }

# Below the range that the kernel hands out, and not in the kernel's tables of sockets.
free_port() {
    local port
    while port=$(($1 + RANDOM % 5000)); grep -qs "$(printf ':%04X ' $port)" /proc/net/tcp{,6}; do :; done
    echo $port
}

configure() {
    local host; host=$(hostname -s)
    cat >"$SLURM_CONF" <<CONF
$MARK
ClusterName=single
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$(free_port 20000)
SlurmdPort=$(free_port 25000)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
# A requeued job waits for its credential to expire.
AuthInfo=socket=$dir/munge.socket,cred_expire=8
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/state/slurmctld.lock
SlurmdPidFile=$dir/spool/slurmd.lock
PlugStackConfig=$dir/plugstack.conf
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=2
NodeName=$host NodeAddr=127.0.0.1 CPUs=$1 RealMemory=$(awk '/^MemTotal/ {print int($2 / 1024)}' /proc/meminfo)
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF
}

launch() {
    setsid "$@" </dev/null >"$dir/$1.log" 2>&1 &
    echo $! >"$dir/$1.pid"
}

start() {
    for tool in munged slurmctld slurmd sbatch; do
        command -v $tool >/dev/null ||
            fail "$tool is missing. Install slurmctld, slurmd, slurm-client and munge."
    done
    [[ $1 =~ ^[1-9][0-9]*$ ]] || fail "CPUS must be a whole number, not '$1'."
    [[ $dir =~ ^[[:alnum:]/._+-]{1,85}$ ]] ||
        fail "$dir: SLURM needs a path of at most 85 letters, digits and /._+- characters."
    mkdir -p "$dir"
    ours || [[ -z $(ls -A "$dir") ]] || fail "$dir holds other files. Choose an empty folder."
    ended slurmctld && ended slurmd && ended munged || fail "SLURM already runs in $dir. Stop it first."

    configure "$1"
    trap stop EXIT
    mkdir -p "$dir/state" "$dir/spool"
    : >"$dir/plugstack.conf"
    (umask 077; head -c 128 /dev/urandom >"$dir/munge.key")
    launch munged --foreground --force --socket="$dir/munge.socket" --key-file="$dir/munge.key" \
        --pid-file="$dir/state/munged.lock" --seed-file="$dir/state/munged.seed"
    within 100 test -S "$dir/munge.socket" || fail "munged did not start. See $dir/munged.log."
    launch slurmctld -D -c -f "$SLURM_CONF"
    launch slurmd -D -c -f "$SLURM_CONF"
    SECONDS=0
    until node_is_idle; do
        ((SECONDS < 60)) || fail "SLURM did not start. See $dir/slurmctld.log and $dir/slurmd.log."
        sleep 0.2
    done
    trap - EXIT
    echo "export SLURM_CONF=$SLURM_CONF"
}

stop() {
    ours || fail "$dir: this script started no SLURM there."
    if running slurmctld; then
        scancel --partition=main || true
        within 100 queue_is_empty || echo "warning: some jobs are still ending" >&2
    fi
    for daemon in slurmd slurmctld munged; do
        if running $daemon; then
            kill "$(<"$dir/$daemon.pid")"
            within 100 ended $daemon || kill -KILL "$(<"$dir/$daemon.pid")"
        fi
        rm -f "$dir/$daemon.pid"
    done
}

[[ $# -ge 2 && $1 =~ ^(start|stop)$ ]] || fail "usage: $0 start DIR [CPUS] | stop DIR"
dir=$(realpath -m -- "$2")
export SLURM_CONF=$dir/slurm.conf
"$1" "${3:-$(nproc)}"
