use proptest::prelude::*;
use proptest::sample::select;
use redis_sentinel_rs::config::Epoch;
use redis_sentinel_rs::sentinel::Hello;

use crate::checks::Rig;

fn fields() -> impl Strategy<Value = Vec<String>> {
    let host = || "[a-zA-Z0-9.:-]{1,40}";
    let port = || (1..=u16::MAX).prop_map(|port| port.to_string());
    let epoch = || (0..=Epoch::MAX.get()).prop_map(|epoch| epoch.to_string());
    (
        host(),
        port(),
        "[0-9a-f]{40}",
        epoch(),
        "m|[^,]{1,20}",
        host(),
        port(),
        epoch(),
    )
        .prop_map(|fields| <[String; 8]>::from(fields).into())
}

/// The position of a field, and a value that it cannot have.
fn flaw() -> impl Strategy<Value = (usize, &'static str)> {
    prop_oneof![
        (
            select(&[0, 5][..]),
            select(&["", "a b", "a\nb", "\"a\"", "a,b"][..])
        ),
        (
            select(&[1, 6][..]),
            select(&["", "0", "-1", "65536", "1 ", "x"][..])
        ),
        (
            Just(2),
            select(&["", "abc", "0123456789 123456789012345678901234567890"][..])
        ),
        (
            select(&[3, 7][..]),
            select(&["", "-1", "1.5", "9223372036854775807", "1,1"][..])
        ),
    ]
}

proptest! {
    #![proptest_config(crate::seeded(300))]

    #[test]
    fn each_field_is_read_from_its_place(fields in fields()) {
        let text = fields.join(",");
        let hello = Hello::parse(text.as_bytes()).unwrap();
        let read: [&dyn ToString; 8] = [
            &hello.host, &hello.port, &hello.id, &hello.current_epoch,
            &hello.master_name, &hello.master_host, &hello.master_port, &hello.config_epoch,
        ];
        prop_assert_eq!(read.map(ToString::to_string).to_vec(), fields);
    }

    #[test]
    fn a_hello_with_a_bad_field_is_counted_and_changes_nothing(mut fields in fields(), (place, value) in flaw()) {
        fields[place] = value.to_owned();
        let text = fields.join(",");
        prop_assert_eq!(Hello::parse(text.as_bytes()), None);

        let mut rig = Rig::new();
        rig.settle();
        let before = rig.server.sentinel.config();
        rig.ask(&["PUBLISH", "__sentinel__:hello", &text]);
        prop_assert_eq!(rig.server.sentinel.config(), before);
        prop_assert_eq!(rig.server.sentinel.dropped_hellos(), 1);
    }
}
