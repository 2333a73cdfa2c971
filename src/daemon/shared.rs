//! What the tasks of the event loop have in common.

use std::cell::RefCell;
use std::rc::Rc;

use tokio::sync::Notify;

use super::clock;
use crate::commands::Server;
use crate::sentinel::Instant;

pub struct Shared {
    /// Never borrowed across an `await`.
    pub server: RefCell<Server>,
    /// Tells the driver that the server may have effects.
    pub wake: Notify,
}

impl Shared {
    pub fn new(server: Server) -> Rc<Self> {
        Rc::new(Self {
            server: RefCell::new(server),
            wake: Notify::new(),
        })
    }

    /// Gives the server an input at the true time, and has the driver act on it.
    pub fn input<T>(&self, input: impl FnOnce(&mut Server, Instant) -> T) -> T {
        self.wake.notify_one();
        input(&mut self.server.borrow_mut(), clock::now())
    }
}
