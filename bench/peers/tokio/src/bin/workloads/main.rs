//! The workloads of bench/compare, written as a Tokio user would. Usage: workloads NAME
//!
//! It prints nothing for the rendezvous workloads, because Tokio has no channel without a buffer.

mod harness;
mod messages;
mod mixes;
mod single_operations;

#[tokio::main]
async fn main() {
    // The workers are started outside the measurement.
    harness::run_tasks(1, |_| async {}).await;
    match std::env::args().nth(1).unwrap_or_default().as_str() {
        "start_join" => single_operations::start_and_join().await,
        "wide_fan_out" => single_operations::wide_fan_out().await,
        "yield" => single_operations::yielding().await,
        "condition" => single_operations::round_trip().await,
        "free_mutex" => single_operations::locking::<1, 0>().await,
        "contended_mutex" => single_operations::locking::<32, 16>().await,
        "fork_join" => single_operations::two_halves().await,
        "parallel_loop" => single_operations::parallel_loop().await,
        "sleepers" => single_operations::many_sleepers().await,
        "scattered_sleepers" => single_operations::scattered_sleepers().await,
        "overshoot" => single_operations::sleep_overshoot().await,
        "pipeline" => mixes::pipeline().await,
        "requests" => mixes::requests().await,
        "uneven_tree" => mixes::uneven_tree().await,
        "read_mostly" => mixes::read_mostly().await,
        "channel_one" => messages::one_to_one().await,
        "channel_many" => messages::many_to_many().await,
        "select" => messages::two_way_select().await,
        "scope" => messages::cancel_four(false).await,
        "scope_parked" => messages::cancel_four(true).await,
        "cancel_crowd" => messages::cancel_crowds().await,
        _ => {}
    }
}
