//! Opens a segment. That reads the footer only. Everything else is read and checked when it is
//! needed.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use crate::footer::Footer;
use crate::pages::{CheckedPages, Pages};
use crate::reader::Caches;
use crate::{Bytes, Error, Object, Result, SegmentReader, Stripe, Stripes};

/// An open segment. It is `Send` and `Sync` if its object is.
pub struct Segment<O> {
    object: O,
    footer: Footer,
    checked: CheckedPages,
    caches: Caches,
}

impl<O: Object> Segment<O> {
    /// Reads and checks the footer. Each page is checked when it is first read, and trusted from
    /// then on.
    pub fn open(object: O) -> Result<Self> {
        // A mapping cannot report a failed read, so the footer is read with read calls where that
        // is possible.
        let footer = match reopen_unmapped(&object)? {
            Some(unmapped) => Footer::read(&unmapped)?,
            None => Footer::read(&object)?,
        };
        Ok(Self {
            object,
            checked: CheckedPages::once(footer.data_bytes),
            caches: Caches::default(),
            footer,
        })
    }

    /// Like [`Self::open`], but each page is checked whenever it is read from the object. So no
    /// byte that has changed since an earlier read gets through. Whatever is copied into a new
    /// segment must be read this way.
    pub fn open_checking_every_read(object: O) -> Result<Self> {
        let footer = Footer::read(&object)?;
        Ok(Self {
            object,
            checked: CheckedPages::at_every_read(footer.data_bytes),
            caches: Caches::default(),
            footer,
        })
    }

    /// The same segment once more, [checking every read](Self::open_checking_every_read), and
    /// without a memory mapping if its object can be read with read calls.
    pub fn reopen_for_scan(self: &Arc<Self>) -> Result<Segment<Reopened<O>>> {
        let object = match reopen_unmapped(&self.object)? {
            Some(unmapped) => Reopened(Source::Unmapped(unmapped)),
            None => Reopened(Source::Shared(Arc::clone(self))),
        };
        let reopened = Segment::open_checking_every_read(object)?;
        if reopened.footer.encode() != self.footer.encode() {
            return Err(reopened
                .reader()
                .damaged("it has been replaced since it was opened"));
        }
        Ok(reopened)
    }

    /// What the segment is read from.
    pub fn object(&self) -> &O {
        &self.object
    }

    /// Access to the contents.
    #[inline]
    pub fn reader(&self) -> SegmentReader<'_> {
        SegmentReader {
            pages: Pages {
                object: &self.object,
                checked: &self.checked,
            },
            footer: &self.footer,
            caches: &self.caches,
        }
    }
}

impl<O: Object> Stripes for Segment<O> {
    fn stripe_len(&self) -> u32 {
        self.reader().stripe_len()
    }

    fn stripe_count(&self) -> usize {
        self.reader().stripe_count()
    }

    fn stripe(&self, index: usize) -> Result<Stripe<'_>> {
        self.reader().read_stripe(index)
    }
}

fn reopen_unmapped(object: &impl Object) -> Result<Option<Box<dyn Object + Send + Sync>>> {
    let failed = |source| {
        Box::new(Error::Io {
            action: "open",
            object: object.name(),
            source,
        })
    };
    object.reopen_unmapped().map_err(failed)
}

/// The object of a segment from [`Segment::reopen_for_scan`].
pub struct Reopened<O>(Source<O>);

enum Source<O> {
    Unmapped(Box<dyn Object + Send + Sync>),
    Shared(Arc<Segment<O>>),
}

impl<O: Object> Reopened<O> {
    fn source(&self) -> &dyn Object {
        match &self.0 {
            Source::Unmapped(object) => object,
            Source::Shared(segment) => &segment.object,
        }
    }
}

impl<O: Object> Object for Reopened<O> {
    fn name(&self) -> String {
        self.source().name()
    }

    fn size_bytes(&self) -> u64 {
        self.source().size_bytes()
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes<'_>> {
        self.source().read(range)
    }
}
