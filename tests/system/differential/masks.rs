//! Hides what must differ between two Sentinels, and keeps its type.

use crate::support::Value;

/// The fields of records whose values are times, counts of the moment, or a release.
const VARYING_FIELDS: [&str; 15] = [
    "id",
    "version",
    "pid",
    "run-time",
    "link-pending-commands",
    "last-ping-sent",
    "last-ok-ping-reply",
    "last-ping-reply",
    "last-hello-message",
    "s-down-time",
    "info-refresh",
    "role-reported-time",
    "master-link-down-time",
    "master-link-status",
    "slave-repl-offset",
];

/// The fields of `CLIENT LIST` whose values are compared. Of the others, only the names are.
const STEADY_CLIENT_FIELDS: [&str; 12] = [
    "name", "flags", "db", "sub", "psub", "multi", "cmd", "user", "resp", "lib-name", "lib-ver",
    "capa",
];

pub fn ids_and_times(value: Value) -> Value {
    match value {
        Value::Bulk(text) => Value::Bulk(mask_text(text)),
        Value::Verbatim(text) => Value::Verbatim(mask_text(text)),
        Value::Map(pairs) => {
            let flat = mask_items(
                pairs
                    .into_iter()
                    .flat_map(|(name, value)| [name, value])
                    .collect(),
            );
            Value::Map(
                flat.chunks(2)
                    .map(|pair| (pair[0].clone(), pair[1].clone()))
                    .collect(),
            )
        }
        other => with_items(other, mask_items),
    }
}

fn mask_items(items: Vec<Value>) -> Vec<Value> {
    let mut items: Vec<_> = items.into_iter().map(ids_and_times).collect();
    // Each Sentinel has other peers.
    let is_peer = items.contains(&Value::Bulk("voted-leader".into()));
    for pair in items.chunks_exact_mut(2) {
        if VARYING_FIELDS.iter().any(|name| pair[0] == *name)
            || (is_peer && (pair[0] == "ip" || pair[0] == "port"))
        {
            pair[1] = types(pair[1].clone());
        } else if pair[0] == "flags"
            && matches!(&pair[1], Value::Bulk(flags) if flags.starts_with("s_down"))
        {
            // Stock counts as connected while it dials.
            pair[1] = Value::Bulk(pair[1].text().replace(",disconnected", ""));
        }
    }
    items
}

fn mask_text(text: String) -> String {
    if text.len() == 40 && text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return "(id)".into();
    }
    if !text.starts_with("id=") {
        return text;
    }
    let mask_field = |field: &str| match field.split_once('=') {
        Some((name, _)) if !STEADY_CLIENT_FIELDS.contains(&name) => {
            format!("{name}=?{}", &field[field.len() - 1..])
        }
        _ => field.to_owned(),
    };
    text.split_inclusive([' ', '\n']).map(mask_field).collect()
}

fn with_items(value: Value, change: impl Fn(Vec<Value>) -> Vec<Value>) -> Value {
    match value {
        Value::Array(items) => Value::Array(change(items)),
        Value::Set(items) => Value::Set(change(items)),
        Value::Push(items) => Value::Push(change(items)),
        other => other,
    }
}

/// For lists that stock gives in the order of a hash table.
pub fn sorted(value: Value) -> Value {
    with_items(value, |mut items| {
        items.sort_by_key(|item| format!("{item:?}"));
        items
    })
}

/// Only the types, with a run of like items as one: for help, which is in our own words, and for single numbers.
pub fn types(value: Value) -> Value {
    match value {
        Value::Simple(_) => Value::Simple(String::new()),
        Value::Bulk(_) => Value::Bulk(String::new()),
        Value::Verbatim(_) => Value::Verbatim(String::new()),
        Value::Integer(_) => Value::Integer(0),
        other => with_items(other, |items| {
            let mut items: Vec<_> = items.into_iter().map(types).collect();
            items.dedup();
            items
        }),
    }
}

/// For `COMMAND INFO`, all but the subcommands, which are compared one by one. For `COMMAND DOCS`, the names and
/// that each has a summary.
pub fn outline(value: Value) -> Value {
    match value {
        Value::Map(docs) => Value::Map(
            docs.into_iter()
                .map(|(name, doc)| (name, outline_command(doc)))
                .collect(),
        ),
        list => with_items(list, |commands| {
            commands.into_iter().map(outline_command).collect()
        }),
    }
}

fn outline_command(command: Value) -> Value {
    match command {
        Value::Map(doc) => Value::Map(
            doc.into_iter()
                .take(1)
                .map(|(name, text)| (name, types(text)))
                .collect(),
        ),
        Value::Array(doc) if doc[0] == "summary" => {
            Value::Array(vec![doc[0].clone(), types(doc[1].clone())])
        }
        info => with_items(info, |mut fields| {
            fields.pop();
            fields
        }),
    }
}
