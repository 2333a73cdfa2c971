//! Whether a server is ours. An address can pass to another deployment, even to one with the same master name.

use crate::config::Address;
use crate::sentinel::Instant;
use crate::sentinel::lineage::Lineage;
use crate::sentinel::report::Report;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Belonging {
    #[default]
    Ours,
    /// An operator or a peer has named this process as the master.
    Named,
    /// It shares no history with ours, and replicates with servers that we never knew. That proves nothing, so it
    /// is left alone only while we listen for the Sentinels of another deployment.
    Doubted {
        until: Instant,
        /// Its master, which may be itself, has been seen to live.
        has_master: bool,
    },
    /// Proven to be another deployment's, and left alone for good.
    Foreign,
}

impl Belonging {
    pub fn doubted_until(self) -> Option<Instant> {
        match self {
            Self::Doubted { until, .. } => Some(until),
            _ => None,
        }
    }

    /// Neither foreign nor in doubt. Only such a server gets our hellos, which would draw another deployment in.
    pub fn is_ours(self) -> bool {
        matches!(self, Self::Ours | Self::Named)
    }

    /// A doubt that begins now would end at `listen_until`.
    pub fn after_report(
        self,
        lineage: &Lineage,
        report: &Report,
        is_ours: impl Fn(&Address) -> bool,
        listen_until: Instant,
    ) -> Self {
        let is_unrelated =
            !lineage.is_empty() && report.history.is_some() && !lineage.is_shared_by(report);
        let is_among_strangers = match &report.upstream {
            Some(upstream) => !is_ours(&upstream.address),
            None => report
                .replicas
                .iter()
                .any(|listed| !is_ours(&listed.address)),
        };
        // An empty master has nothing to lose, and is how a site of ours looks that was rebuilt from its templates.
        let has_master = report.is_master() && !report.is_empty() || report.is_linked();
        match self {
            Self::Named => self,
            _ if !is_unrelated => Self::Ours,
            // Their own failover can leave it a master with no replica.
            Self::Foreign if report.is_master() || is_among_strangers => self,
            _ if !is_among_strangers => Self::Ours,
            // The hellos of its Sentinels come only once it has synced, so we listen anew from then.
            Self::Doubted {
                has_master: had, ..
            } if had || !has_master => self,
            _ => Self::Doubted {
                until: listen_until,
                has_master,
            },
        }
    }

    /// A Sentinel that we never knew has named, through this server, a master that is not ours.
    pub fn after_strangers_hello(self) -> Self {
        match self {
            Self::Doubted {
                has_master: true, ..
            } => Self::Foreign,
            _ => self,
        }
    }
}
