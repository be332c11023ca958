//! The queue that carries requests to a monitor.

use std::sync::Arc;

use super::{model, spawn};
use crate::engine::{Event, Queue};
use crate::id::PageId;

fn event(number: u32) -> Event {
    Event { page: PageId::new(number, number.into()), is_write: false, ring: None }
}

#[test]
fn each_request_arrives_intact_and_once_or_is_counted() {
    model(|| {
        // One slot, so that the second sender may reuse it as it is drained.
        let (queue, mut seen) = (Arc::new(Queue::new(1)), Vec::new());
        let senders = [1, 2].map(|number| {
            let queue = Arc::clone(&queue);
            spawn(move || queue.push(event(number)).map(|position| (position, event(number))))
        });
        queue.drain(2, |event| seen.push(event));
        let mut sent: Vec<_> =
            senders.into_iter().filter_map(|sender| sender.join().unwrap()).collect();
        queue.drain(2, |event| seen.push(event));
        sent.sort_by_key(|&(position, _)| position);
        assert_eq!(seen, Vec::from_iter(sent.iter().map(|&(_, event)| event)));
        assert_eq!(seen.len() as u64 + queue.dropped(), 2);
    });
}
