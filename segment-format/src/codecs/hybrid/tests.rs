use super::*;

const HYBRIDS: [Codec; 3] = [Codec::HVByte, Codec::S18, Codec::HPfd];

fn encoded(codec: Codec, gaps: &[u32]) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode(codec, gaps, &mut bytes);
    bytes
}

#[test]
fn figure_7_of_the_paper() {
    let gaps = [&[98, 112, 5, 68][..], &[1; 28], &[13, 1, 9, 1, 4, 1, 8]].concat();
    assert_eq!(
        encoded(Codec::HVByte, &gaps),
        [98, 112, 5, 68, 0, 28, 13, 1, 9, 1, 4, 1, 8]
    );
    // C4 and C12, with the first gap in the lowest bits.
    let words = [
        0b0011 << 28 | 68 << 21 | 5 << 14 | 112 << 7 | 98,
        0b1011 << 28 | 0x814_191d,
    ];
    assert_eq!(
        encoded(Codec::S18, &gaps),
        words.map(u32::to_le_bytes).concat()
    );
}

#[test]
fn gaps_come_back_as_whole_runs() {
    for (codec, seed) in HYBRIDS
        .into_iter()
        .flat_map(|codec| (0..4000).map(move |seed| (codec, seed)))
    {
        let mut rng = fastrand::Rng::with_seed(seed);
        let widest = rng.u32(..23);
        let rarity = 1 << rng.u32(..11);
        // So many gaps hardly ever make too many runs.
        let len = rng.usize(..(32 * rarity as usize).clamp(128, 4096));
        let gap = |_| {
            if rng.u32(..rarity) > 0 {
                1
            } else {
                1 + (rng.u32(..1 << widest) >> rng.u32(..4))
            }
        };
        let mut gaps: Vec<u32> = (0..len).map(gap).collect();
        if let Some(gap) = gaps.get_mut(rng.usize(..1000)) {
            *gap = (1 << 28) + 5;
        }

        let mut starts = vec![7];
        let mut docs_before = vec![0];
        let mut last = 7;
        for (index, gap) in (1..).zip(&gaps) {
            last += gap;
            if *gap > 1 {
                starts.push(last);
                docs_before.push(index);
            }
        }
        docs_before.push(len as u32 + 1);

        let least_bytes = least_bytes(codec, &GapWidths::of(gaps.iter().copied()));
        assert!(
            least_bytes <= encoded(codec, &gaps).len(),
            "{codec:?} {gaps:?}"
        );

        let bytes = [encoded(codec, &gaps), vec![0xff; 8]].concat();
        let mut runs = Runs::default();
        let mut reader = Reader(&bytes);
        assert_eq!(
            runs.decode(codec, &mut reader, len as u32 + 1, 7, last),
            Some(()),
            "{codec:?} {gaps:?}"
        );
        assert_eq!(
            (runs.starts(), runs.docs_before(), reader.0.len()),
            (&*starts, &*docs_before, 8),
            "{codec:?} {gaps:?}"
        );
        assert_eq!(
            runs.decode(codec, &mut Reader(&bytes), len as u32 + 1, 8, last),
            None
        );
    }
}

#[test]
fn any_bytes_give_runs_in_order_or_nothing() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut runs = Runs::default();
    let mut decoded = 0;
    for codec in HYBRIDS.into_iter().cycle().take(60_000) {
        let docs = rng.u32(1..=512) >> rng.u32(..8) | 1;
        let bytes: Vec<u8> = (0..300).map(|_| rng.u8(..) >> rng.u32(..8)).collect();
        if runs
            .decode(codec, &mut Reader(&bytes), docs, 0, 1 << 28)
            .is_some()
        {
            let ends = runs
                .starts()
                .iter()
                .zip(runs.docs_before().windows(2))
                .map(|(start, r)| start + (r[1] - r[0]));
            assert!(ends.zip(&runs.starts()[1..]).all(|(end, &next)| end < next));
            decoded += 1;
        }
    }
    assert!(decoded > 10_000);
}
