//! One kind of operation each.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tokio::task::yield_now;
use tokio::time::sleep;

use crate::harness::{
    compute, nanos_since, process_cpu_time, quantile, report, run_tasks, time_tasks,
};

pub async fn start_and_join() {
    const ROUNDS: usize = 1_000_000;
    time_tasks(1, ROUNDS, |_| async {
        let mut ran = 0;
        for _ in 0..ROUNDS {
            ran += tokio::spawn(async { 1 }).await.unwrap();
        }
        assert_eq!(ran, ROUNDS);
    })
    .await;
}

pub async fn wide_fan_out() {
    const ROUNDS: usize = 2000;
    const WIDTH: usize = 500;
    time_tasks(1, ROUNDS * WIDTH, |_| async {
        for _ in 0..ROUNDS {
            run_tasks(WIDTH, |me| async move {
                compute(1, me as u64);
            })
            .await;
        }
    })
    .await;
}

pub async fn yielding() {
    const TASKS: usize = 32;
    const ROUNDS: usize = 100_000;
    time_tasks(TASKS, TASKS * ROUNDS, |_| async {
        for _ in 0..ROUNDS {
            yield_now().await;
        }
    })
    .await;
}

/// Tokio has no condition variable. `Notify` is what takes its place, and needs no mutex here.
pub async fn round_trip() {
    const ROUNDS: usize = 500_000;
    static TURNS: [Notify; 2] = [Notify::const_new(), Notify::const_new()];
    TURNS[0].notify_one();
    time_tasks(2, ROUNDS, |me| async move {
        for _ in 0..ROUNDS {
            TURNS[me].notified().await;
            TURNS[1 - me].notify_one();
        }
    })
    .await;
}

/// Nothing is awaited under the lock, so the standard mutex serves, and is faster than Tokio's.
pub async fn locking<const TASKS: usize, const WORK: usize>() {
    const TOTAL: usize = 4_000_000;
    let total = Arc::new(Mutex::new(0));
    time_tasks(TASKS, TOTAL, |me| {
        let total = Arc::clone(&total);
        async move {
            let mut value = me as u64;
            for _ in 0..TOTAL / TASKS {
                value = compute(WORK, value);
                *total.lock().unwrap() += 1;
            }
        }
    })
    .await;
    assert_eq!(*total.lock().unwrap(), TOTAL);
}

async fn busy_for(micros: u64) {
    let end = Instant::now() + Duration::from_micros(micros);
    while Instant::now() < end {}
}

/// Both halves are spawned, because a worker may keep its newest task from thieves.
pub async fn two_halves() {
    const ROUNDS: usize = 3000;
    time_tasks(1, ROUNDS, |_| async {
        for _ in 0..ROUNDS {
            for half in [tokio::spawn(busy_for(40)), tokio::spawn(busy_for(40))] {
                half.await.unwrap();
            }
        }
    })
    .await;
}

pub async fn parallel_loop() {
    const ROUNDS: usize = 3000;
    time_tasks(1, ROUNDS, |_| async {
        for _ in 0..ROUNDS {
            run_tasks(50, |_| busy_for(1)).await;
        }
    })
    .await;
}

pub async fn many_sleepers() {
    const TASKS: usize = 4000;
    const ROUNDS: usize = 100;
    let before = process_cpu_time();
    run_tasks(TASKS, |_| async {
        for _ in 0..ROUNDS {
            sleep(Duration::from_millis(10)).await;
        }
    })
    .await;
    report("cpu", (process_cpu_time() - before) / (TASKS * ROUNDS) as f64);
}

/// Sleeps for each of those times in turn, and returns how late each sleep ended.
async fn overshoots(micros: impl ExactSizeIterator<Item = usize>) -> Vec<f64> {
    let mut late = Vec::with_capacity(micros.len());
    for length in micros {
        let start = Instant::now();
        sleep(Duration::from_micros(length as u64)).await;
        late.push(nanos_since(start) - length as f64 * 1e3);
    }
    late
}

pub async fn scattered_sleepers() {
    const TASKS: usize = 2000;
    const ROUNDS: usize = 50;
    let before = process_cpu_time();
    let late = run_tasks(TASKS, |me| {
        overshoots((me * ROUNDS..(me + 1) * ROUNDS).map(|i| 5000 + i * 7919 % 10000))
    })
    .await;
    report("cpu", (process_cpu_time() - before) / (TASKS * ROUNDS) as f64);
    report("p99", quantile(&mut late.concat(), 0.99));
}

pub async fn sleep_overshoot() {
    let mut late = run_tasks(1, |_| overshoots([300; 600].into_iter())).await.concat();
    report("p50", quantile(&mut late, 0.5));
    report("p99", quantile(&mut late, 0.99));
}
