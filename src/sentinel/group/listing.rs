//! How a server is listed under its master, which says what may be shown of it and done to it.

use super::Group;
use crate::config::LogLevel;
use crate::sentinel::context::{Context, Instant, ServerId};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Belonging {
    #[default]
    Ours,
    /// An operator or a peer has named this process as the master.
    Named,
    /// It shares no history with ours, and replicates with servers that we never knew. That proves nothing, so it
    /// is left alone only while we listen for the Sentinels of another deployment.
    Suspect {
        until: Instant,
        /// Its master, which may be itself, has been seen to live.
        has_master: bool,
    },
    /// Proven to be another deployment's, and left alone for good.
    Foreign,
}

#[derive(Clone, Copy, Default)]
pub struct Listing {
    pub(super) belonging: Belonging,
    /// Forgotten by `SENTINEL RESET`. It shows nowhere, but can still be promoted if the master dies before it
    /// has listed its replicas again.
    pub(super) is_hidden: bool,
    /// The master was at this address until a switch.
    pub(super) was_master: bool,
}

impl Listing {
    pub fn belonging(self) -> Belonging {
        self.belonging
    }

    pub fn is_listed(self) -> bool {
        !self.is_hidden
    }

    pub fn was_master(self) -> bool {
        self.was_master
    }

    pub fn is_foreign(self) -> bool {
        self.belonging == Belonging::Foreign
    }

    /// Neither foreign nor suspect. Only such a server gets our hellos, which would draw another deployment in.
    pub fn is_ours(self) -> bool {
        matches!(self.belonging, Belonging::Ours | Belonging::Named)
    }

    /// Whether it gets no order now, as it is or may be another deployment's.
    pub fn is_left_alone(self, now: Instant) -> bool {
        self.is_foreign() || Some(now) < self.belonging.suspect_until()
    }
}

impl Belonging {
    pub fn suspect_until(self) -> Option<Instant> {
        match self {
            Self::Suspect { until, .. } => Some(until),
            _ => None,
        }
    }
}

impl Group {
    pub fn set_belonging(&mut self, cx: &mut Context, id: ServerId, belonging: Belonging) {
        let before = self.with_server(id, |server, _| {
            std::mem::replace(&mut server.listing.belonging, belonging)
        });
        let is_foreign = belonging == Belonging::Foreign;
        let Some(server) = self
            .server(id)
            .filter(|_| is_foreign != (before == Some(Belonging::Foreign)))
        else {
            return;
        };
        if !is_foreign {
            return self.emit_for(cx, LogLevel::Warning, "-foreign-server", server);
        }
        self.emit_for(cx, LogLevel::Warning, "+foreign-server", server);
        let address = server.address(cx);
        let advice = "Point it at the master, or drop it with SENTINEL RESET.";
        self.warn(
            cx,
            format_args!("{address} belongs to another deployment, and is left alone. {advice}"),
        );
    }

    /// Lists a hidden replica again.
    pub fn reveal(&mut self, cx: &mut Context, id: ServerId) {
        let was_hidden = self.with_server(id, |server, _| {
            std::mem::take(&mut server.listing.is_hidden)
        });
        if was_hidden == Some(true) {
            self.tell_of_replica(cx, id);
        }
    }
}
