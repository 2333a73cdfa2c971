//! Just enough of an HTTP client.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::{Fleet, Node, PATIENCE, Record, wait_until};

#[derive(Debug)]
pub struct HttpReply {
    pub status: u16,
    /// With their names in lower case.
    pub headers: Record,
    pub body: String,
}

impl HttpReply {
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.body).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}

/// `target` is a method and a path. Each of `headers` ends with CRLF.
pub fn http_request(
    addr: SocketAddr,
    target: &str,
    headers: &str,
    body: &str,
) -> io::Result<HttpReply> {
    let mut socket = TcpStream::connect(addr)?;
    socket.set_read_timeout(Some(PATIENCE))?;
    let length = body.len();
    let request = format!(
        "{target} HTTP/1.1\r\nHost: {addr}\r\nContent-Length: {length}\r\n{headers}\r\n{body}"
    );
    socket.write_all(request.as_bytes())?;

    let mut reader = BufReader::new(socket);
    let lines = reader
        .by_ref()
        .lines()
        .take_while(|line| !matches!(line.as_deref(), Ok("")));
    let lines = lines.collect::<io::Result<Vec<_>>>()?;
    let status = lines
        .first()
        .and_then(|line| line.split(' ').nth(1)?.parse().ok());
    let fields = lines.iter().filter_map(|line| line.split_once(':'));
    let headers = Record(
        fields
            .map(|(name, value)| (name.to_lowercase(), value.trim().into()))
            .collect(),
    );
    let mut body = String::new();
    let length = headers
        .get("content-length")
        .and_then(|length| length.parse().ok());
    reader
        .take(length.unwrap_or(u64::MAX))
        .read_to_string(&mut body)?;
    Ok(HttpReply {
        status: status.ok_or(io::ErrorKind::UnexpectedEof)?,
        headers,
        body,
    })
}

/// The HTTP endpoint of one Sentinel.
#[derive(Clone, Copy)]
pub struct Web(pub SocketAddr);

impl Web {
    /// Starts the Sentinel, or starts it again, with HTTP on.
    #[track_caller]
    pub fn serve(fleet: &Fleet, sentinel: &Node) -> Self {
        let addr = fleet.spare_addr();
        sentinel.kill();
        sentinel.append_config(&[format!("sentinel http-listen {addr}")]);
        sentinel.start();
        wait_until("HTTP is served", || TcpStream::connect(addr).is_ok());
        Self(addr)
    }

    #[track_caller]
    pub fn get(self, path: &str) -> HttpReply {
        http_request(self.0, &format!("GET {path}"), "", "").expect("an HTTP reply")
    }

    /// `login` is `user:password`.
    #[track_caller]
    pub fn get_as(self, login: &str, path: &str) -> HttpReply {
        let header = format!("Authorization: Basic {}\r\n", BASE64_STANDARD.encode(login));
        http_request(self.0, &format!("GET {path}"), &header, "").expect("an HTTP reply")
    }

    /// The value of a series, given with its labels and without the common prefix.
    #[track_caller]
    pub fn metric(self, series: &str) -> Option<f64> {
        let (text, start) = (self.get("/metrics").body, format!("sentinel_{series} "));
        text.lines()
            .find_map(|line| line.strip_prefix(&start)?.parse().ok())
    }
}
