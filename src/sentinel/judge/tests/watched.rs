//! A whole group, as a Sentinel knows it that has just connected to everyone.

use super::{DOWN_AFTER, LOSS, at, report};
use crate::config::{Address, KnownPeer, MasterConfig, MasterOptions, RunId, SentinelConfig};
use crate::resp::Frame;
use crate::sentinel::context::{
    ConnectionId, Context, Effect, Environment, MasterId, Purpose, Route,
};
use crate::sentinel::group::{Answer, Group, Routine};
use crate::sentinel::link::{Ending, PeerLinks, Subject, Topic};

const ROUTINE: Routine = Routine {
    is_alert: false,
    may_announce: true,
    is_paused: &|_| false,
};

pub struct Watched {
    pub group: Group,
    pub cx: Context,
    pub links: PeerLinks,
}

pub fn peer_id(number: u8) -> RunId {
    RunId::from_digest([number; 20])
}

impl Watched {
    /// The servers are on ports 1, 2 and so on, the master first. One whose picture is `silent` never answers.
    pub fn new(servers: &[&str], peers: u8) -> Self {
        let environment = Environment {
            port: 26379,
            own_password: None,
        };
        let mut cx = Context::new(&SentinelConfig::default(), environment, [0; 32], at(LOSS));
        let address = |port| Address::new("127.0.0.1", port);
        let mut config = MasterConfig::new("main", address(1), 2);
        config.options.down_after = DOWN_AFTER;
        config.replicas = (2..).take(servers.len() - 1).map(address).collect();
        let peer = |number: u8| KnownPeer {
            address: address(100 + u16::from(number)),
            id: Some(peer_id(number)),
        };
        config.peers = (1..=peers).map(peer).collect();
        let mut links = PeerLinks::default();
        let mut group = Group::new(MasterId::default(), config, &mut cx, &mut links);
        group.monitor(&mut cx, &mut links, ROUTINE);
        links
            .iter_mut()
            .for_each(|(id, it)| it.maintain(&mut cx, id));
        let pong = Frame::SimpleString("PONG".into());
        while let Some(effect) = cx.effects.pop_front() {
            let Effect::Connect {
                connection,
                address,
            } = effect
            else {
                continue;
            };
            let picture = servers.get(usize::from(address.port()) - 1);
            match (cx.wire.route(connection).unwrap(), picture) {
                (Route::Peer(id), _) => {
                    links[id].connected(&mut cx, connection, address.ip());
                    links[id].link.replied(&mut cx, &pong);
                }
                (Route::Server(_, id, purpose), Some(&picture)) if picture != "silent" => {
                    group.server_connected(&mut cx, id, purpose, connection, address.ip());
                    group.monitor(&mut cx, &mut links, ROUTINE);
                    while group.server(id).unwrap().link.commands.pending_count() > 0 {
                        group.server_replied(&mut cx, id, purpose, &pong);
                    }
                    let change = group.note_report(&mut cx, id, report(picture, at(LOSS)));
                    group.learn_from(&mut cx, id, change.unwrap());
                }
                _ => {}
            }
        }
        Self { group, cx, links }
    }

    pub fn set(&mut self, change: impl FnOnce(&mut MasterOptions)) {
        let mut options = self.group.options().clone();
        change(&mut options);
        self.group.set_options(&mut self.cx, options);
    }

    /// The peer with the index `at` is asked, and answers.
    pub fn answer(&mut self, at: usize, subject: Subject, reply: &Frame) {
        let Self { group, cx, links } = self;
        group.ask_peer(cx, links, at, subject, &[]);
        let topic = Topic {
            master: group.id(),
            generation: 0,
        };
        let answer = Answer {
            subject,
            asked: cx.now,
            reply,
        };
        group.peer_replied(cx, group.peers()[at].link, topic, answer);
    }

    pub fn close_link_to_master(&mut self) {
        let master = self.group.master();
        let id = master.id;
        let connection = master.link.commands.id().unwrap_or(ConnectionId(0));
        let ending = Ending {
            cause: "closed",
            is_an_answer: true,
        };
        self.group
            .server_closed(&mut self.cx, id, Purpose::Commands, connection, ending);
    }
}
