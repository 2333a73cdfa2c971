//! The stories about evidence, on the usual fleet and with the default failover timeout.

use redis_sentinel_rs::config::MasterOptions;

use super::fleet_with;
use crate::seeds::evidence::*;
use crate::seeds::shapes;
use crate::world::dice::Dice;
use crate::world::layout::Layout;
use crate::world::server::Settings;
use crate::world::{World, millis, seconds};

fn fleet_of(change: impl Fn(&mut Settings)) -> World {
    fleet_with(|layout| {
        layout.options.failover_timeout = MasterOptions::DEFAULT_FAILOVER_TIMEOUT;
        layout.servers_mut().for_each(change);
    })
}

fn shaped(shape: fn(&mut Layout, &mut Dice)) -> World {
    fleet_with(|layout| shape(layout, &mut Dice::new(1)))
}

#[test]
fn replicas_that_boot_before_their_master_wait_for_it() {
    replicas_boot_first(&mut fleet_of(|server| server.append_only = true));
}

#[test]
fn a_network_that_heals_sets_off_no_failover() {
    // Which connection is the first to come back is a matter of chance.
    let mut world = fleet_of(|_| {});
    (0..6).for_each(|_| sentinels_cut_off(&mut world));
}

#[test]
fn a_clean_restart_of_redis_6_is_accepted() {
    restart_without_id(&mut fleet_of(|server| server.before_redis_7 = true));
}

#[test]
fn a_clean_restart_from_an_append_only_file_is_accepted() {
    restart_without_id(&mut fleet_of(|server| server.append_only = true));
}

#[test]
fn a_clean_restart_after_the_backlog_ran_out_is_accepted() {
    restart_without_id(&mut fleet_of(|server| server.backlog_ttl = seconds(2)));
}

#[test]
fn an_empty_restart_beside_a_broken_replica_is_accepted_for_good() {
    broken_replica(&mut shaped(shapes::with_one_replica));
}

#[test]
fn a_restored_backup_stands() {
    restored_backup(&mut fleet_of(|server| server.sync_delay = seconds(5)));
}

#[test]
fn an_empty_replica_is_promoted_once_nothing_else_is_left() {
    only_empty_replicas(&mut fleet_of(|_| {}));
}

#[test]
fn a_sentinel_that_sees_no_replica_leaves_the_election_to_stock_peers() {
    // Who notices the crash first depends on when it comes.
    for moment in 0..8 {
        let mut world = shaped(shapes::among_stock);
        world.run_for(millis(moment * 130));
        blind_among_stock(&mut world);
    }
}

#[test]
fn a_sentinel_from_a_template_joins_the_others() {
    rebuilt_host(&mut fleet_of(|_| {}));
}

#[test]
fn an_old_master_with_an_unknown_replica_is_demoted() {
    old_master_in_company(&mut fleet_of(|server| server.append_only = true));
}

#[test]
fn a_replica_promoted_by_hand_while_the_master_is_down_is_adopted() {
    promoted_by_hand(&mut fleet_of(|_| {}));
}

#[test]
fn an_id_without_a_parent_does_not_favour_a_replica_that_is_behind() {
    second_crash(&mut shaped(shapes::with_equal_replicas_on_aof));
}

#[test]
fn a_replica_that_flushed_for_a_sync_is_passed_over() {
    flushed_replica(&mut shaped(shapes::with_flush_before_load));
}

/// The control: these outcomes are asked of us because stock has them.
#[test]
fn stock_alone_comes_through_the_same_troubles() {
    let stories = [
        replicas_boot_first,
        sentinels_cut_off,
        restart_without_id,
        broken_replica,
        restored_backup,
        only_empty_replicas,
        old_master_in_company,
        second_crash,
    ];
    for story in stories {
        let mut world = fleet_with(|layout| {
            (layout.sentinels, layout.stock, layout.options.quorum) = (1, 1, 1);
            layout.options.down_after = seconds(3);
            layout
                .servers_mut()
                .for_each(|server| server.before_redis_7 = true);
        });
        story(&mut world);
        assert!(world.converge() < seconds(30));
    }
}
