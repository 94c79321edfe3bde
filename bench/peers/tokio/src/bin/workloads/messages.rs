//! Channels, select and scopes. A `JoinSet` stands for a scope, and aborting it for cancelling.

use std::future::pending;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::task::{yield_now, JoinSet};
use tokio::time::{sleep, timeout};

use crate::harness::{nanos_since, report, run_tasks, time_tasks};

const BUFFER: usize = 128;

fn sum_below(count: usize) -> usize {
    count * (count - 1) / 2
}

/// Starts a task that sends the numbers below `count`.
fn numbers(count: usize) -> mpsc::Receiver<usize> {
    let (sender, receiver) = mpsc::channel(BUFFER);
    tokio::spawn(async move {
        for i in 0..count {
            sender.send(i).await.unwrap();
        }
    });
    receiver
}

pub async fn one_to_one() {
    const TOTAL: usize = 4_000_000;
    time_tasks(1, TOTAL, |_| async {
        let (mut receiver, mut sum) = (numbers(TOTAL), 0);
        while let Some(value) = receiver.recv().await {
            sum += value;
        }
        assert_eq!(sum, sum_below(TOTAL));
    })
    .await;
}

/// Tokio's own channels have one consumer each, so this one is from the crate async-channel.
pub async fn many_to_many() {
    const SIDE: usize = 8;
    const EACH: usize = 500_000;
    let channel = async_channel::bounded(BUFFER);
    let sums = time_tasks(2 * SIDE, SIDE * EACH, |me| {
        let (sender, receiver) = channel.clone();
        async move {
            let mut sum = 0;
            for i in 0..EACH {
                if me % 2 == 0 {
                    sender.send(i).await.unwrap();
                } else {
                    sum += receiver.recv().await.unwrap();
                }
            }
            sum
        }
    })
    .await;
    assert_eq!(sums.iter().sum::<usize>(), SIDE * sum_below(EACH));
}

pub async fn two_way_select() {
    const TOTAL: usize = 2_000_000;
    time_tasks(1, TOTAL, |_| async {
        let (mut left, mut right, mut sum) = (numbers(TOTAL / 2), numbers(TOTAL / 2), 0);
        for _ in 0..TOTAL {
            sum += tokio::select! {
                Some(value) = left.recv() => value,
                Some(value) = right.recv() => value,
            };
        }
        assert_eq!(sum, 2 * sum_below(TOTAL / 2));
    })
    .await;
}

/// Starts tasks that wait for ever, and gives the count of those that have begun.
fn start_waiters(count: usize) -> (JoinSet<()>, Arc<AtomicUsize>) {
    let (mut members, begun) = (JoinSet::new(), Arc::new(AtomicUsize::new(0)));
    for _ in 0..count {
        let begun = Arc::clone(&begun);
        members.spawn(async move {
            begun.fetch_add(1, Relaxed);
            pending().await
        });
    }
    (members, begun)
}

pub async fn cancel_four(parked: bool) {
    const ROUNDS: usize = 200_000;
    time_tasks(1, ROUNDS, |_| async move {
        for _ in 0..ROUNDS {
            let round = async {
                let (mut members, begun) = start_waiters(4);
                while parked && begun.load(Relaxed) != 4 {
                    yield_now().await;
                }
                members.shutdown().await;
            };
            timeout(Duration::from_secs(10), round).await.unwrap();
        }
    })
    .await;
}

pub async fn cancel_crowds() {
    for count in [1000, 10_000, 100_000] {
        run_tasks(1, |_| async move {
            let (mut members, begun) = start_waiters(count);
            while begun.load(Relaxed) != count {
                sleep(Duration::from_millis(1)).await;
            }
            let start = Instant::now();
            members.shutdown().await;
            report(&count.to_string(), nanos_since(start) / count as f64);
        })
        .await;
    }
}
