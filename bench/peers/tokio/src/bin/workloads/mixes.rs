//! Patterns from real servers, with their tail latencies.

use std::future::Future;
use std::sync::RwLock;
use std::time::{Duration, Instant};

use tokio::task::yield_now;
use tokio::time::{sleep, timeout};

use crate::harness::{compute, nanos_since, quantile, report, time_tasks};

/// Tokio's own channels have one consumer each, so this one is from the crate async-channel.
pub async fn pipeline() {
    const SIDE: usize = 8;
    const EACH: usize = 60_000;
    let queue = async_channel::bounded(128);
    let latencies = time_tasks(2 * SIDE, SIDE * EACH, |me| {
        let (sender, receiver) = queue.clone();
        async move {
            let mut latencies = Vec::with_capacity(me % 2 * EACH);
            for i in 0..EACH as u64 {
                if me % 2 == 0 {
                    compute(100, i);
                    sender.send(Instant::now()).await.unwrap();
                } else {
                    latencies.push(nanos_since(receiver.recv().await.unwrap()));
                    compute(200, i);
                }
            }
            latencies
        }
    })
    .await;
    report("p99", quantile(&mut latencies.concat(), 0.99));
}

async fn call_backend(number: usize) {
    compute(1000, number as u64);
    if number % 64 == 0 {
        sleep(Duration::from_micros(200)).await;
    }
}

async fn serve_request(number: usize) {
    const BACKENDS: usize = 8;
    let calls: [_; BACKENDS] =
        std::array::from_fn(|i| tokio::spawn(call_backend(number * BACKENDS + i)));
    let replies = async {
        for call in calls {
            call.await.unwrap();
        }
    };
    // As in the other programs, a missed deadline only shows in the latency.
    let _ = timeout(Duration::from_millis(500), replies).await;
}

pub async fn requests() {
    const CLIENTS: usize = 64;
    const EACH: usize = 500;
    let latencies = time_tasks(CLIENTS, CLIENTS * EACH, |me| async move {
        let mut latencies = Vec::with_capacity(EACH);
        for i in 0..EACH {
            let start = Instant::now();
            serve_request(me + i).await;
            latencies.push(nanos_since(start));
        }
        latencies
    })
    .await;
    report("p99", quantile(&mut latencies.concat(), 0.99));
}

/// Returns the number of nodes.
#[allow(clippy::manual_async_fn)] // A recursive `async fn` cannot be shown to be `Send`.
fn subtree(height: u32, path: u64) -> impl Future<Output = usize> + Send {
    async move {
        if height < 2 {
            compute(if compute(2, path) >> 60 == 0 { 1000 } else { 10 }, path);
            return 1;
        }
        let left = tokio::spawn(subtree(height - 1, path * 2));
        let right = tokio::spawn(subtree(height - 2, path * 2 + 1));
        1 + left.await.unwrap() + right.await.unwrap()
    }
}

pub async fn uneven_tree() {
    const NODES: usize = 1_664_079;
    assert_eq!(time_tasks(1, NODES, |_| subtree(29, 1)).await, [NODES]);
}

/// Nothing is awaited under the lock, so the standard one serves.
pub async fn read_mostly() {
    const TASKS: usize = 32;
    const EACH: usize = 200_000;
    const SAMPLE_EVERY: usize = 97;
    static TABLE: RwLock<[u64; 64]> = RwLock::new([0; 64]);
    let latencies = time_tasks(TASKS, TASKS * EACH, |me| async move {
        let mut latencies = Vec::with_capacity(EACH / SAMPLE_EVERY);
        for i in 1..=EACH {
            let sample = (i % SAMPLE_EVERY == 0).then(Instant::now);
            if i % 1000 == me {
                TABLE.write().unwrap()[i % 64] += 1;
            } else {
                compute(16, TABLE.read().unwrap()[i % 64]);
            }
            if let Some(start) = sample {
                latencies.push(nanos_since(start));
                yield_now().await;
            }
        }
        latencies
    })
    .await;
    report("p99", quantile(&mut latencies.concat(), 0.99));
}
