//! Just enough of servers and peers to carry a failover through, and ways to make them lie.

use std::collections::BTreeMap;

use redis_sentinel_rs::resp::Frame;

pub const MASTER_NAME: &str = "m";
pub const FIRST_SERVER: u16 = 6379;
/// Three servers, then two peers.
pub const PORTS: [u16; 5] = [FIRST_SERVER, 6380, 6381, 26380, 26381];

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Mood {
    #[default]
    Answering,
    Silent,
    Gone,
}

#[derive(Default)]
pub struct Node {
    pub mood: Mood,
    /// The host and port that it follows.
    pub upstream: Option<(String, String)>,
    /// Comes after the true lines, and so wins.
    pub extra_info: Vec<u8>,
    pub whole_info: Option<Vec<u8>>,
    /// The one reply to all commands with this word in them.
    pub fixed_reply: Option<(&'static str, Frame)>,
}

pub fn nodes() -> BTreeMap<u16, Node> {
    let node = |port| Node {
        upstream: (port != FIRST_SERVER)
            .then(|| ("127.0.0.1".to_owned(), FIRST_SERVER.to_string())),
        ..Node::default()
    };
    PORTS.into_iter().map(|port| (port, node(port))).collect()
}

pub fn id_of(port: u16) -> String {
    format!("{port:040}")
}

pub fn bulk(bytes: impl Into<Vec<u8>>) -> Frame {
    Frame::BulkString(bytes.into().into())
}

impl Node {
    /// `following` lists the ports of its replicas.
    pub fn answer(&mut self, port: u16, following: &[u16], request: &[Vec<u8>]) -> Frame {
        let words: Vec<_> = request
            .iter()
            .map(|word| String::from_utf8_lossy(word))
            .collect();
        let words: Vec<&str> = words.iter().map(AsRef::as_ref).collect();
        if let Some((chosen, reply)) = &self.fixed_reply
            && words.iter().any(|word| word.eq_ignore_ascii_case(chosen))
        {
            return reply.clone();
        }
        let simple = |text: &'static str| Frame::SimpleString(text.into());
        match words[..] {
            ["PING"] => simple("PONG"),
            ["INFO", ..] => bulk(self.info(port, following)),
            ["PUBLISH", ..] => Frame::Integer(1),
            ["SUBSCRIBE", channel] => {
                Frame::Array(vec![bulk("subscribe"), bulk(channel), Frame::Integer(1)])
            }
            ["SLAVEOF" | "REPLICAOF", host, port] => {
                self.upstream = (host != "NO").then(|| (host.to_owned(), port.to_owned()));
                simple("QUEUED")
            }
            ["EXEC"] => Frame::Array(vec![
                simple("OK"),
                simple("OK"),
                Frame::Integer(0),
                Frame::Integer(0),
            ]),
            ["SENTINEL", "MYID"] => bulk(id_of(port)),
            ["SENTINEL", _, _, _, epoch, candidate] => Frame::Array(vec![
                Frame::Integer(1),
                bulk(candidate),
                Frame::Integer(epoch.parse().unwrap_or(0)),
            ]),
            _ => simple("OK"),
        }
    }

    fn info(&self, port: u16, following: &[u16]) -> Vec<u8> {
        if let Some(text) = &self.whole_info {
            return text.clone();
        }
        let (id, history) = (id_of(port), id_of(1));
        let mut text = format!(
            "run_id:{id}\r\nmaster_replid:{history}\r\nmaster_repl_offset:50\r\ndb0:keys=1,\r\n"
        );
        text += &match &self.upstream {
            None => "role:master\r\n".to_owned(),
            Some((host, port)) => {
                format!(
                    "role:slave\r\nmaster_host:{host}\r\nmaster_port:{port}\r\nmaster_link_status:up\r\n"
                )
            }
        };
        for (index, port) in following.iter().enumerate() {
            text +=
                &format!("slave{index}:ip=127.0.0.1,port={port},state=online,offset=50,lag=0\r\n");
        }
        [text.as_bytes(), &self.extra_info].concat()
    }
}
