//! The state in the form in which it is saved.

use std::sync::Arc;

use super::SentinelState;
use super::masters::Slot;
use crate::config::{MasterConfig, SentinelConfig};
use crate::sentinel::context::{Context, SaveTicket};
use crate::sentinel::master::Master;

impl SentinelState {
    pub fn config(&self) -> SentinelConfig {
        let masters = self.masters.iter();
        self.config_with(masters.map(|master| master.config(&self.cx, &self.peer_links).into()))
    }

    fn config_with(&self, masters: impl Iterator<Item = Arc<MasterConfig>>) -> SentinelConfig {
        SentinelConfig {
            id: Some(self.cx.id),
            current_epoch: self.cx.epoch,
            options: self.cx.options.clone(),
            masters: masters.collect(),
        }
    }

    pub fn request_save(&mut self) -> SaveTicket {
        self.cx.saving.request()
    }

    /// `None` until the save has ended, then whether it succeeded. A retry can turn a failure into a success.
    pub fn save_outcome(&self, ticket: SaveTicket) -> Option<bool> {
        self.cx.saving.outcome(ticket)
    }

    /// As `config`, but a master that has not changed since the last save shares its entry with that one.
    pub(super) fn begin_save(&mut self) -> SentinelConfig {
        let any_may_differ = std::mem::take(&mut self.cx.saving.has_general_change);
        self.cx.saving.begin(self.cx.now, self.masters.len());
        for slot in self.masters.iter_mut() {
            if any_may_differ || slot.last_saved.is_none() {
                let fresh = slot.master.config(&self.cx, &self.peer_links);
                if slot.last_saved.as_deref() != Some(&fresh) {
                    slot.last_saved = Some(Arc::new(fresh));
                }
            }
        }
        let slots = self.masters.slots();
        let config = self.config_with(slots.filter_map(|slot| slot.last_saved.clone()));
        debug_assert_eq!(config, self.config(), "a change asked for no save");
        config
    }
}

impl Slot {
    /// Runs `change`, which can alter what is saved of this master and of no other.
    pub fn change<T>(
        &mut self,
        cx: &mut Context,
        change: impl FnOnce(&mut Master, &mut Context) -> T,
    ) -> T {
        let before = std::mem::take(&mut cx.saving.has_general_change);
        let result = change(&mut self.master, cx);
        if std::mem::replace(&mut cx.saving.has_general_change, before) {
            self.last_saved = None;
        }
        result
    }
}
