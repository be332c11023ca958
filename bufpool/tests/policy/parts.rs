//! The list and the ghost table, each against a vector.

use bufpool::policy::{Ghosts, List, PageId};

#[test]
fn a_list_behaves_like_a_vector() {
    let (mut list, mut model) = (List::new(6), Vec::new());
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..5000 {
        let index = random.usize(..6);
        let was_in = model.contains(&index);
        assert_eq!(list.contains(index), was_in);
        model.retain(|&other| other != index);
        match random.u8(..4) {
            0 => {
                list.push_front(index);
                model.insert(0, index);
            }
            1 => {
                list.push_back(index);
                model.push(index);
            }
            _ => assert_eq!(list.remove(index), was_in),
        }
        if random.u8(..10) == 0 {
            assert_eq!(list.pop_back(), model.pop());
        }
        assert!(list.iter().eq(model.iter().copied()));
        assert!(list.iter().rev().eq(model.iter().rev().copied()));
        assert_eq!((list.front(), list.back()), (model.first().copied(), model.last().copied()));
    }
}

#[test]
fn ghosts_behave_like_a_bounded_queue_and_keep_their_slots() {
    for capacity in [0, 1, 2, 9] {
        let (mut ghosts, mut model) = (Ghosts::new(capacity), Vec::<(PageId, usize)>::new());
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..5000 {
            let page = PageId::new(random.u32(..2), random.u64(..10) << 60);
            let known = model.iter().position(|ghost| ghost.0 == page).map(|at| model.remove(at).1);
            assert_eq!(ghosts.slot(page), known);
            if random.u8(..3) == 0 {
                assert_eq!(ghosts.remove(page), known);
            } else if let Some(slot) = ghosts.insert(page) {
                assert!(known.is_none_or(|known| known == slot));
                model.insert(0, (page, slot));
                model.truncate(capacity);
            }
            if random.u8(..10) == 0 {
                assert_eq!(ghosts.remove_oldest(), model.pop().map(|ghost| ghost.1));
            }
            assert!(ghosts.iter().eq(model.iter().map(|ghost| ghost.0)));
            assert!(model.iter().all(|&(page, slot)| ghosts.slot(page) == Some(slot)));
        }
    }
}
