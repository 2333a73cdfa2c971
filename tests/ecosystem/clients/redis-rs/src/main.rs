//! Writes to the master for ever. Arguments: the master's name, then each Sentinel.

use std::error::Error;
use std::sync::mpsc;
use std::thread::{sleep, spawn};
use std::time::Duration;

use redis::sentinel::{SentinelClient, SentinelServerType};
use redis::{Connection, TypedCommands};

const PAUSE: Duration = Duration::from_millis(10);
const TIMEOUT: Duration = Duration::from_secs(1);

fn main() {
    let mut arguments = std::env::args().skip(1);
    let name = arguments.next().expect("the master's name");
    let sentinels: Vec<_> = arguments
        .map(|address| format!("redis://{address}"))
        .collect();
    let mut number = 0;
    loop {
        let outcome =
            connect(&name, &sentinels).and_then(|master| keep_writing(master, &mut number));
        if let Err(error) = outcome {
            println!("{error}");
        }
        sleep(PAUSE);
    }
}

/// The look-up checks the master's role with no timeout, so it runs on a thread that can be left behind.
fn connect(name: &str, sentinels: &[String]) -> Result<Connection, Box<dyn Error>> {
    let role = SentinelServerType::Master;
    let mut client = SentinelClient::build(sentinels.to_vec(), name.to_owned(), None, role)?;
    let (sender, receiver) = mpsc::channel();
    spawn(move || drop(sender.send(client.get_connection())));
    let master = receiver.recv_timeout(TIMEOUT)??;
    master.set_read_timeout(Some(TIMEOUT))?;
    master.set_write_timeout(Some(TIMEOUT))?;
    Ok(master)
}

fn keep_writing(mut master: Connection, number: &mut u64) -> Result<(), Box<dyn Error>> {
    loop {
        *number += 1;
        master.sadd("written", *number)?;
        println!("acknowledged {number}");
        sleep(PAUSE);
    }
}
