//! Servers that hold no data: each has a role and an offset, and reports them in another server's `INFO`.

use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::support::*;

/// How one make of server answers.
#[derive(Clone, Copy)]
pub struct Make {
    /// `INFO`, with values in braces. A line with `{n}` is repeated for each replica.
    pub master_info: &'static str,
    pub replica_info: &'static str,
    pub can_pause: bool,
}

struct Server {
    addr: SocketAddr,
    upstream: Option<SocketAddr>,
    offset: u64,
    alive: bool,
    sockets: Vec<TcpStream>,
}

/// A master and its replicas, each known by its index. Nothing replicates: offsets stay as given.
pub struct StandIns(Arc<Shared>);

struct Shared {
    make: Make,
    servers: Mutex<Vec<Server>>,
}

impl StandIns {
    /// One server for each offset. The first is the master.
    pub fn start(fleet: &Fleet, make: Make, offsets: &[u64]) -> Self {
        let shared = Arc::new(Shared {
            make,
            servers: Mutex::default(),
        });
        for (index, &offset) in offsets.iter().enumerate() {
            let addr = fleet.spare_addr();
            let mut servers = shared.servers.lock().unwrap();
            let upstream = servers.first().map(|master| master.addr);
            servers.push(Server {
                addr,
                upstream,
                offset,
                alive: true,
                sockets: Vec::new(),
            });
            let (listener, shared) = (TcpListener::bind(addr).unwrap(), Arc::clone(&shared));
            thread::spawn(move || shared.accept(index, &listener));
        }
        Self(shared)
    }

    pub fn addr(&self, index: usize) -> SocketAddr {
        self.0.servers.lock().unwrap()[index].addr
    }

    /// Whom it was last told to follow.
    pub fn upstream(&self, index: usize) -> Option<SocketAddr> {
        self.0.servers.lock().unwrap()[index].upstream
    }

    pub fn kill(&self, index: usize) {
        self.0.servers.lock().unwrap()[index].kill();
    }
}

impl Drop for StandIns {
    fn drop(&mut self) {
        if let Ok(mut servers) = self.0.servers.lock() {
            servers.iter_mut().for_each(Server::kill);
        }
    }
}

impl Server {
    fn kill(&mut self) {
        self.alive = false;
        for socket in self.sockets.drain(..) {
            let _ = socket.shutdown(Shutdown::Both);
        }
        // Wakes the thread that accepts, which then closes the listener.
        let _ = TcpStream::connect(self.addr);
    }
}

impl Shared {
    fn accept(self: Arc<Self>, index: usize, listener: &TcpListener) {
        for socket in listener.incoming().map_while(Result::ok) {
            let server = &mut self.servers.lock().unwrap()[index];
            if !server.alive {
                return;
            }
            socket.set_nodelay(true).unwrap();
            server.sockets.push(socket.try_clone().unwrap());
            let shared = Arc::clone(&self);
            thread::spawn(move || shared.serve(index, Client::over(socket)));
        }
    }

    fn serve(&self, index: usize, mut connection: Client) -> std::io::Result<()> {
        let mut transaction: Option<Vec<Vec<String>>> = None;
        loop {
            let words = connection.read()?.texts();
            let reply = match (words[0].to_uppercase().as_str(), &mut transaction) {
                ("MULTI", _) => {
                    transaction = Some(Vec::new());
                    "+OK\r\n".into()
                }
                ("EXEC", _) => {
                    let queued = transaction.take().unwrap_or_default();
                    let replies: String =
                        queued.iter().map(|words| self.run(index, words)).collect();
                    format!("*{}\r\n{replies}", queued.len())
                }
                (_, Some(queued)) => {
                    queued.push(words);
                    "+QUEUED\r\n".into()
                }
                (_, None) => self.run(index, &words),
            };
            connection.send_raw(reply.as_bytes())?;
        }
    }

    fn run(&self, index: usize, words: &[String]) -> String {
        let bulk = |text: &str| format!("${}\r\n{text}\r\n", text.len());
        let follow = |upstream| {
            self.servers.lock().unwrap()[index].upstream = upstream;
            "+OK\r\n".into()
        };
        let line = words.join(" ").to_uppercase();
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["PING"] => "+PONG\r\n".into(),
            ["INFO", ..] => bulk(&self.info(index)),
            ["SUBSCRIBE", _] => format!("*3\r\n{}{}:1\r\n", bulk("subscribe"), bulk(&words[1])),
            ["PUBLISH", ..] | ["CLIENT", "KILL", ..] => ":0\r\n".into(),
            ["SLAVEOF", "NO", "ONE"] => follow(None),
            ["SLAVEOF", ip, port] => follow(Some(format!("{ip}:{port}").parse().unwrap())),
            ["CLIENT", "PAUSE" | "UNPAUSE", ..] if !self.make.can_pause => {
                "-ERR Syntax error\r\n".into()
            }
            ["CLIENT", ..] | ["CONFIG", "REWRITE"] => "+OK\r\n".into(),
            _ => "-ERR unknown command\r\n".into(),
        }
    }

    fn info(&self, index: usize) -> String {
        let servers = self.servers.lock().unwrap();
        let own = &servers[index];
        let upstream = servers
            .iter()
            .position(|other| Some(other.addr) == own.upstream);
        let template = match upstream.map(|upstream| &servers[upstream]) {
            Some(master) => with_address(self.make.replica_info, master.addr)
                .replace("{link}", if master.alive { "up" } else { "down" }),
            None => self.make.master_info.into(),
        };
        let replicas = servers
            .iter()
            .filter(|other| other.alive && other.upstream == Some(own.addr));
        let mut text = String::new();
        for line in template.split_inclusive('\n') {
            if !line.contains("{n}") {
                text += line;
                continue;
            }
            for (number, replica) in replicas.clone().enumerate() {
                text += &with_address(line, replica.addr)
                    .replace("{n}", &number.to_string())
                    .replace("{offset}", &replica.offset.to_string())
                    .replace(
                        "{lag}",
                        &own.offset.saturating_sub(replica.offset).to_string(),
                    );
            }
        }
        text.replace("{offset}", &own.offset.to_string())
            .replace(
                "{master_id}",
                &format!("{:040x}", upstream.unwrap_or(index) + 1),
            )
            .replace('\n', "\r\n")
    }
}

fn with_address(template: &str, addr: SocketAddr) -> String {
    template
        .replace("{ip}", &addr.ip().to_string())
        .replace("{port}", &addr.port().to_string())
}
