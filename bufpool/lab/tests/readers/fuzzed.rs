//! Damaged input, as the fuzzer makes it.

use crate::exercise::exercise;

const INTACT: [&str; 6] = [
    "7\n1,000\n0x1f\n*\n1e3\n",
    "A title\nfile;page;op;note\n1;7;r;\"a\nb\"\n2;7.0;w;“é”\n",
    "ev,page,strategy,ring\npin,1,bulk_read,1\nunpin,1,,\npin,2,normal,0\n",
    "10 3 0 0\n5 1 0 1\n",
    "op,size,lbn\n28,8192,4\n2a,512,80\n",
    "a b\u{a0}café A # names\n",
];

#[test]
fn damaged_text_is_read_or_rejected() {
    let mut random = fastrand::Rng::with_seed(3);
    let outcomes = (0..3000).map(|round| {
        let mut file = INTACT[round % INTACT.len()].as_bytes().to_vec();
        for _ in 0..random.usize(1..4) {
            let donor = random.choice(INTACT).unwrap().as_bytes();
            let (at, from) = (random.usize(..file.len()), random.usize(..donor.len() - 3));
            file.splice(at..=at, donor[from..][..random.usize(..4)].iter().copied());
        }
        file.insert(0, if random.bool() { 0 } else { random.u8(..) });
        exercise(&file)
    });
    let read = outcomes.filter(|&was_read| was_read).count();
    assert!((100..2900).contains(&read), "{read} were read");
}
