//! The counterpart of bench/compare/harness.h. Figures are in nanoseconds.

use std::ffi::c_long;
use std::future::Future;
use std::hint::black_box;
use std::time::Instant;

pub fn report(figure: &str, value: f64) {
    println!("{figure} {value:.1}");
}

pub fn nanos_since(start: Instant) -> f64 {
    start.elapsed().as_secs_f64() * 1e9
}

pub fn process_cpu_time() -> f64 {
    extern "C" {
        fn clock() -> c_long;
    }
    // SAFETY: clock() has no preconditions. POSIX has it count microseconds.
    unsafe { clock() as f64 * 1e3 }
}

/// Arithmetic that cannot be skipped, at about a nanosecond a step.
pub fn compute(steps: usize, mut value: u64) -> u64 {
    for _ in 0..steps {
        value = (value ^ (value >> 7)).wrapping_mul(0x2545_f491_4f6c_dd1d).wrapping_add(1);
    }
    black_box(value)
}

pub fn quantile(samples: &mut [f64], fraction: f64) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[(fraction * (samples.len() - 1) as f64) as usize]
}

/// Runs `body(0)` to `body(count - 1)` as tasks, and returns their results.
pub async fn run_tasks<F>(count: usize, body: impl FnMut(usize) -> F) -> Vec<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let tasks: Vec<_> = (0..count).map(body).map(tokio::spawn).collect();
    let mut results = Vec::with_capacity(count);
    for task in tasks {
        results.push(task.await.unwrap());
    }
    results
}

/// The same, and reports the wall time for each of `operations`.
pub async fn time_tasks<F>(
    count: usize,
    operations: usize,
    body: impl FnMut(usize) -> F,
) -> Vec<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let start = Instant::now();
    let results = run_tasks(count, body).await;
    report("time", nanos_since(start) / operations as f64);
    results
}
