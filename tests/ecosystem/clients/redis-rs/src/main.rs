//! Increments `counter` on the master for ever. Arguments: the master's name, then each Sentinel.

use std::thread::sleep;
use std::time::Duration;

use redis::sentinel::{SentinelClient, SentinelServerType};
use redis::{RedisResult, TypedCommands};

const PAUSE: Duration = Duration::from_millis(10);

fn main() -> RedisResult<()> {
    let mut arguments = std::env::args().skip(1);
    let name = arguments.next().expect("the master's name");
    let sentinels = arguments
        .map(|address| format!("redis://{address}"))
        .collect();
    let mut client = SentinelClient::build(sentinels, name, None, SentinelServerType::Master)?;
    loop {
        if let Err(error) = keep_writing(&mut client) {
            println!("{error}");
        }
        sleep(PAUSE);
    }
}

fn keep_writing(client: &mut SentinelClient) -> RedisResult<()> {
    let mut master = client.get_connection()?;
    loop {
        master.incr("counter", 1)?;
        sleep(PAUSE);
    }
}
