//! Which documents go when an index is kept to a size.

use super::{Policy, SegmentSummary};

impl Policy {
    /// For the oldest segments, how many of their live documents to delete, so that what is left fits into
    /// `room_bytes` once the merges that this makes due are done. A segment goes whole, unless it is a large part
    /// of the room. One that is being merged waits.
    pub fn plan_expiry(&self, segments: &[SegmentSummary], room_bytes: u64) -> Vec<u32> {
        let lasting_bytes = |(index, segment): (usize, &SegmentSummary)| {
            let will_shrink = segment.is_busy || self.is_wasteful(segments, index);
            if will_shrink { segment.live_bytes() } else { segment.size_bytes as f64 }
        };
        let sizes: Vec<_> = segments.iter().enumerate().map(lasting_bytes).collect();
        let (mut excess, mut plan) = (sizes.iter().sum::<f64>() - room_bytes as f64, Vec::new());
        for (segment, size) in segments.iter().zip(sizes).take_while(|(segment, _)| !segment.is_busy) {
            if excess <= 0.0 {
                break;
            }
            let live = segment.docs - segment.deleted;
            // Less than a third would not get it rewritten.
            let kept_bytes = (size - excess).min(segment.size_bytes as f64 * 0.66);
            let is_cut = kept_bytes * 4.0 > room_bytes as f64;
            let kept =
                if is_cut { f64::from(segment.docs) * kept_bytes / segment.size_bytes as f64 } else { 0.0 };
            plan.push(live.saturating_sub(kept as u32));
            excess -= size;
        }
        plan
    }
}
