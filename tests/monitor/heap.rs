//! Rules 3 and 10, with everything listening.

use allocation_counter::measure;

use crate::support::{read, table};

#[test]
fn a_watched_request_allocates_nothing_however_many_pages_there_are() {
    let (pool, file) = table(64, 100_000);
    let estimator = pool.estimate_miss_ratio().unwrap();
    let recording = pool.record_trace(std::io::sink()).unwrap();
    read(&file, [0, 0]);
    let requests = (0..100_000).flat_map(|number| [number, number % 8]);
    assert_eq!(measure(|| read(&file, requests)).count_total, 0);
    assert!(estimator.curve().distinct_pages().abs_diff(100_000) < 5000);
    assert_eq!(recording.finish().unwrap().requests, 200_002);
}
