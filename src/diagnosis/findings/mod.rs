//! From facts to findings: what is wrong, how much it matters, and what to do.

mod confirmed_writes;
mod descriptors;
mod options;
mod servers;
mod voters;

use std::cmp::Reverse;
use std::fmt::Display;

use serde::{Deserialize, Serialize};

use super::{Instance, Master, Snapshot};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Worth knowing, and perhaps intended.
    Info,
    /// A failover has less margin or costs more than it should, or an operator has paused it.
    Warning,
    /// Something is broken now.
    Error,
}

impl Severity {
    pub const ALL: [Self; 3] = [Self::Error, Self::Warning, Self::Info];

    pub fn name(self) -> &'static str {
        match self {
            Self::Info => "info",
            Self::Warning => "warning",
            Self::Error => "error",
        }
    }
}

/// A kind of finding. Scripts and alerts rely on the names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code(pub &'static str);

impl Code {
    pub const TILT: Self = Self("tilt");
    pub const CANNOT_SAVE: Self = Self("cannot-save");
    pub const FEW_DESCRIPTORS: Self = Self("few-descriptors");
    pub const NO_MASTERS: Self = Self("no-masters");
    pub const MASTER_DOWN: Self = Self("master-down");
    pub const FAILING_OVER: Self = Self("failing-over");
    pub const PAUSED: Self = Self("paused");
    pub const PEER_PAUSED: Self = Self("peer-paused");
    pub const FENCED: Self = Self("fenced");
    pub const CANNOT_FENCE: Self = Self("cannot-fence");
    pub const FENCE_COST: Self = Self("fence-cost");
    pub const OPTIONS_UNUSED: Self = Self("options-unused");
    pub const WAIT_COVERED: Self = Self("wait-covered");
    pub const WAIT_UNCOVERED: Self = Self("wait-uncovered");
    pub const FAILOVER_HELD: Self = Self("failover-held");
    pub const TOO_FEW_VOUCH: Self = Self("too-few-vouch");
    pub const DISK_SYNC: Self = Self("disk-sync");
    pub const WAITING: Self = Self("waiting");
    pub const NO_MAJORITY: Self = Self("no-majority");
    pub const NO_QUORUM: Self = Self("no-quorum");
    pub const NO_SPARE_SENTINEL: Self = Self("no-spare-sentinel");
    pub const DEAD_PEER: Self = Self("dead-peer");
    pub const MASTER_DISPUTED: Self = Self("master-disputed");
    pub const QUORUM_DISPUTED: Self = Self("quorum-disputed");
    pub const NO_ELIGIBLE_REPLICA: Self = Self("no-eligible-replica");
    pub const REPLICA_INELIGIBLE: Self = Self("replica-ineligible");
    pub const SHARED_SERVER: Self = Self("shared-server");
    pub const REPLICA_UNLINKED: Self = Self("replica-unlinked");
    pub const PASSWORD_REFUSED: Self = Self("password-refused");
    pub const COMMAND_REFUSED: Self = Self("command-refused");
    pub const EMPTY_RESTART: Self = Self("empty-restart");
    pub const SLOW_FORK: Self = Self("slow-fork");
    pub const MIXED_PERSISTENCE: Self = Self("mixed-persistence");
    pub const UNBOUNDED_WRITE_LOSS: Self = Self("unbounded-write-loss");

    /// Those that by themselves rule out an automatic failover with this Sentinel in it.
    const OBSTACLES: [Self; 8] = [
        Self::FAILOVER_HELD,
        Self::TOO_FEW_VOUCH,
        Self::TILT,
        Self::CANNOT_SAVE,
        Self::PAUSED,
        Self::NO_MAJORITY,
        Self::NO_QUORUM,
        Self::NO_ELIGIBLE_REPLICA,
    ];
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    pub severity: Severity,
    /// Text, so that an older `--status` can show the findings of a newer Sentinel.
    pub code: String,
    pub message: String,
    pub remedy: String,
}

impl Finding {
    pub fn is(&self, code: Code) -> bool {
        self.code == code.0
    }

    fn is_obstacle(&self) -> bool {
        Code::OBSTACLES.iter().any(|&code| self.is(code))
    }
}

#[derive(Default)]
struct Findings(Vec<Finding>);

impl Findings {
    fn add(&mut self, severity: Severity, code: Code, message: impl Display, remedy: impl Display) {
        self.0.push(Finding {
            severity,
            code: code.0.into(),
            message: message.to_string(),
            remedy: remedy.to_string(),
        });
    }

    fn worst_first(mut self) -> Vec<Finding> {
        self.0.sort_by_key(|finding| {
            // A refused password is the cause of whatever else is wrong with that instance.
            let is_cause = finding.is(Code::PASSWORD_REFUSED);
            Reverse((finding.severity, is_cause, finding.is_obstacle()))
        });
        self.0
    }

    /// Reports what a link's problem says about passwords and permissions. True if it was about the password.
    fn add_link_refusal(&mut self, role: &str, instance: &Instance, password_remedy: &str) -> bool {
        let Some(problem) = &instance.problem else {
            return false;
        };
        let severity = if instance.is_up() {
            Severity::Warning
        } else {
            Severity::Error
        };
        let message = format!(
            "The {role} {} {}.",
            instance.address,
            problem.trim_end_matches('.')
        );
        let is_password = problem.starts_with("refused our password") || problem.contains("NOAUTH");
        if is_password {
            self.add(severity, Code::PASSWORD_REFUSED, message, password_remedy);
        } else if problem.starts_with("refused ") || problem.contains("NOPERM") {
            self.add(severity, Code::COMMAND_REFUSED, message, ALLOW_COMMAND);
        }
        is_password
    }
}

const ALLOW_COMMAND: &str = "Allow the command for the ACL user that this Sentinel logs in as. If a \
    data server has renamed it, give the new name with 'sentinel rename-command'.";

impl Snapshot {
    /// Fills in the findings, and each master's verdict.
    pub fn diagnose(&mut self) {
        self.findings = self.own_findings();
        let can_act = !self.findings.iter().any(Finding::is_obstacle);
        for master in &mut self.masters {
            let mut findings = Findings::default();
            examine_state(&mut findings, master);
            voters::examine(&mut findings, master, self.sentinel.stock);
            servers::examine(&mut findings, master);
            if !self.sentinel.stock {
                options::examine(&mut findings, master);
                confirmed_writes::examine(&mut findings, master);
            }
            master.findings = findings.worst_first();
            master.can_fail_over = can_act && !master.findings.iter().any(Finding::is_obstacle);
        }
    }

    pub fn worst_severity(&self) -> Option<Severity> {
        let of_masters = self.masters.iter().flat_map(|master| &master.findings);
        let all = self.findings.iter().chain(of_masters);
        all.map(|finding| finding.severity).max()
    }

    fn own_findings(&self) -> Vec<Finding> {
        let mut findings = Findings::default();
        if self.sentinel.tilt {
            findings.add(
                Severity::Error,
                Code::TILT,
                "This Sentinel is in TILT after a stall: it watches, but does not act.",
                "TILT ends by itself, once every server and peer has been heard afresh. Look for what stopped the \
                 process: CPU limits, swapping, a suspended machine.",
            );
        }
        if let Some(error) = &self.sentinel.save_error {
            findings.add(
                Severity::Error,
                Code::CANNOT_SAVE,
                format_args!(
                    "This Sentinel neither votes nor leads, as its last save failed: {error}."
                ),
                "Free disk space or mend the permissions. Saving is retried by itself.",
            );
        }
        descriptors::examine(&mut findings, &self.sentinel);
        if self.masters.is_empty() {
            findings.add(
                Severity::Warning,
                Code::NO_MASTERS,
                "This Sentinel monitors no master.",
                "Add one with SENTINEL MONITOR, or with a line in the config file.",
            );
        }
        findings.worst_first()
    }
}

fn examine_state(findings: &mut Findings, master: &Master) {
    let instance = &master.server.instance;
    if let Some(down_for) = instance.down_for_ms {
        let who = if master.agreed_down {
            "a quorum agrees"
        } else {
            "no quorum agrees so far"
        };
        findings.add(
            Severity::Error,
            Code::MASTER_DOWN,
            format_args!(
                "The master {} has been down for {}, and {who}.{}",
                instance.address,
                span(down_for),
                cause(instance)
            ),
            "Bring it back, or mend what the other findings say keeps a replica from taking over.",
        );
    }
    if let Some(state) = &master.failover_state {
        findings.add(
            Severity::Info,
            Code::FAILING_OVER,
            format_args!("A failover is in progress, at the step {state}."),
            "Wait for it to end.",
        );
    }
    for wait in &master.waits {
        findings.add(Severity::Warning, Code::WAITING, &wait.message, wait.remedy);
    }
    if let Some(left) = master.paused_for_ms {
        findings.add(
            Severity::Warning,
            Code::PAUSED,
            format_args!("Automatic failovers are paused for another {}. A master that restarts empty meanwhile wipes its replicas. Stock peers cannot be paused.", span(left)),
            "End the pause with SENTINEL RESUME once the maintenance is over.",
        );
    }
}

/// A further sentence on why an instance does not answer, if that is known.
fn cause(instance: &Instance) -> String {
    let sentence = |problem: &String| format!(" It {}.", problem.trim_end_matches('.'));
    instance.problem.as_ref().map(sentence).unwrap_or_default()
}

fn span(millis: u64) -> String {
    match millis / 1000 {
        0 => format!("{millis} ms"),
        seconds @ 1..120 => format!("{seconds} s"),
        seconds @ 120..7200 => format!("{} min", seconds / 60),
        seconds => format!("{} h", seconds / 3600),
    }
}
