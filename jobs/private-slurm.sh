#!/usr/bin/env bash
# A one-node Slurm of your own, on the loopback address, for the tests and for trying job scripts.
#
#   jobs/private-slurm.sh install         Debian's or Ubuntu's packages (root or sudo, once)
#   jobs/private-slurm.sh start FOLDER    then: export SLURM_CONF=FOLDER/slurm.conf
#   jobs/private-slurm.sh stop FOLDER
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/lib/common.sh"
source "$ROOT/jobs/lib/routes.sh"
PATH=$PATH:/usr/sbin
DAEMONS=(slurmd slurmctld munged)

configuration() {
    local ports node
    node=$(hostname -s)
    read -r -a ports < <(python3 -c 'import socket; print(*(s.getsockname()[1] for s in [socket.create_server(("127.0.0.1", 0)) for _ in "ab"]))')
    cat <<CONF
ClusterName=kinuq
SlurmctldHost=$node(127.0.0.1)
SlurmctldPort=${ports[0]}
SlurmdPort=${ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,sched_min_interval=0,batch_sched_delay=0
SlurmdParameters=config_overrides
# Small, so that a test's sweep passes it.
MaxArraySize=4
NodeName=$node NodeAddr=127.0.0.1 CPUs=4 State=UNKNOWN
PartitionName=main Nodes=$node Default=YES MaxTime=INFINITE State=UP
CONF
}

start() {
    for daemon in "${DAEMONS[@]}"; do
        have "$daemon" || die "$daemon is missing: run jobs/private-slurm.sh install"
    done
    [[ ! -e $SLURM_CONF ]] || die "$folder already holds a cluster"
    mkdir -p "$folder/state" "$folder/spool"
    (umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
    configuration >"$SLURM_CONF"
    trap stop ERR
    munged --force --key-file="$folder/munge.key" --socket="$folder/munge.socket" --pid-file="$folder/munged.pid" \
        --log-file="$folder/munged.log" --seed-file="$folder/munged.seed"
    slurmctld
    slurmd
    for _ in {1..60}; do
        [[ $(sinfo --noheader --format=%T 2>/dev/null || true) == idle ]] && return
        sleep 0.5
    done
    stop
    die "the node did not come up; see the logs in $folder"
}

stop() {
    local daemon pid
    if [[ -s $folder/slurmctld.pid ]] && timeout 10 scancel --user="$(id -un)" --signal=KILL --full 2>/dev/null; then
        for _ in {1..20}; do
            [[ -n $(squeue --noheader) ]] || break
            scancel --user="$(id -un)"
            sleep 0.5
        done
    fi
    for daemon in "${DAEMONS[@]}"; do
        pid=$(cat "$folder/$daemon.pid" 2>/dev/null) || continue
        # The id may have passed to another process since.
        [[ $(cat "/proc/$pid/comm" 2>/dev/null) == "$daemon" ]] || continue
        kill "$pid"
        timeout 10 tail --pid="$pid" --sleep-interval=0.1 -f /dev/null || true
    done
}

case ${1:-}:$# in
install:1) apt_install slurmctld slurmd slurm-client munge libpmix-dev ;; # Slurm loads libpmix.so, which only that has
start:2 | stop:2)
    folder=$(realpath -m "$2")
    export SLURM_CONF=$folder/slurm.conf
    "$1"
    ;;
*) sed -n '2,6s/^# \{0,1\}//p' "${BASH_SOURCE[0]}" >&2; exit 2 ;;
esac
