//! `CLIENT INFO`, `CLIENT LIST` and `CLIENT KILL`.

use super::filter::{Filter, Purpose};
use crate::commands::{Call, Client, Failure, Outcome};
use crate::resp::Args;
use crate::sentinel::Instant;

pub(super) fn info(call: &mut Call, _: Args) -> Outcome {
    call.reply.verbatim(call.describe_client() + "\n");
    Ok(())
}

pub(super) fn list(call: &mut Call, args: Args) -> Outcome {
    let filter = Filter::parse(call, args, Purpose::List)?;
    let mut clients: Vec<_> = call
        .clients()
        .filter(|client| filter.matches(client))
        .collect();
    clients.sort_unstable_by_key(|client| client.id);
    let text: String = clients
        .into_iter()
        .map(|client| describe(client, call.now) + "\n")
        .collect();
    call.reply.verbatim(text);
    Ok(())
}

pub(super) fn kill(call: &mut Call, args: Args) -> Outcome {
    if args.len() == 1 {
        return match call.close_clients(|client| client.origin.peer().as_bytes() == args.at(0)) {
            0 => Err(Failure::fixed("ERR No such client")),
            _ => call.ok(),
        };
    }
    let filter = Filter::parse(call, args, Purpose::Kill)?;
    let closed = call.close_clients(|client| filter.matches(client));
    call.reply.count(closed);
    Ok(())
}

pub(super) fn flags(client: &Client) -> String {
    let flags = [
        ('P', client.is_subscriber()),
        ('b', client.is_blocked()),
        ('t', client.tracking.is_some()),
        (
            'B',
            client
                .tracking
                .as_ref()
                .is_some_and(|tracking| tracking.broadcast),
        ),
        ('c', client.closing_since.is_some()),
        ('U', client.origin.peer_ip().is_none()),
        ('e', client.no_evict),
    ];
    let set: String = flags
        .into_iter()
        .filter_map(|(letter, set)| set.then_some(letter))
        .collect();
    if set.is_empty() { "N".into() } else { set }
}

pub fn describe(client: &Client, now: Instant) -> String {
    let input = client.input_len();
    let unsent = client.outbox.len();
    let output_capacity = client.outbox.capacity();
    let input_capacity = client
        .input
        .as_ref()
        .map_or(0, |input| input.bytes.capacity());
    format!(
        "id={id} addr={peer} laddr={local} fd={descriptor} name={name} age={age} idle={idle} flags={flags} capa= db=0 \
         sub={channels} psub={patterns} ssub=0 multi=-1 watch=0 qbuf={input} qbuf-free={input_room} argv-mem=0 \
         multi-mem=0 rbs={output_capacity} rbp={unsent} obl={unsent} oll=0 omem={output_capacity} tot-mem={memory} \
         events={events} cmd={command} user={user} redir={redirect} resp={protocol} lib-name={library} \
         lib-ver={version} tot-net-in={bytes_in} tot-net-out={bytes_out} tot-cmds={commands}",
        id = client.id.0,
        peer = client.origin.peer(),
        local = client.origin.local(),
        descriptor = client.origin.descriptor,
        name = client.name,
        age = (now - client.connected).as_secs(),
        idle = (now - client.last_active).as_secs(),
        flags = flags(client),
        channels = client.subscribed_channels.len(),
        patterns = client.subscribed_patterns.len(),
        input_room = input_capacity - input,
        memory = size_of::<Client>() + input_capacity + output_capacity,
        events = if unsent == 0 { "r" } else { "rw" },
        command = client
            .last_command
            .map_or("NULL".into(), |entry| entry.to_string()),
        user = client.user,
        redirect = super::tracking::redirect_of(client),
        protocol = client.protocol.version(),
        library = client.library,
        version = client.library_version,
        bytes_in = client.bytes_in,
        bytes_out = client.bytes_out,
        commands = client.commands,
    )
}
