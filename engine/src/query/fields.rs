//! The fields in which a query's words count, and the posting lists that tell those fields apart.

use super::plan::{FieldLists, OwnWords, Pattern};
use super::resolver::{FieldScope, Resolver};
use crate::Result;
use crate::document::{FieldId, Lists};

/// With more own lists than this for one word, it is quicker to read its positions.
const MAX_OWN_LISTS: usize = 32;

impl Resolver<'_> {
    /// The fields of `scope` that have their own analyzer.
    pub(super) fn fields_with_analyzers(&self, scope: FieldScope<'_>) -> Vec<FieldId> {
        let is_in_scope =
            |id: &FieldId| scope.is_none_or(|fields| fields.binary_search(id).is_ok());
        let fields = self.analyzers.by_field.keys().copied();
        fields.filter(is_in_scope).collect()
    }

    /// The fields of `scope`, or `None` if they are all that the shared lists have, and so restrict
    /// nothing.
    pub(super) fn restriction(&self, scope: FieldScope<'_>) -> Result<Option<Vec<FieldId>>> {
        let Some(fields) = scope else { return Ok(None) };
        for (id, field) in self.schema.text_fields() {
            let is_outside = field.lists != Lists::Own && fields.binary_search(&id).is_err();
            // Without positions a restriction is an error, which deleted documents must not bring
            // about.
            if is_outside
                && (self.schema.has_positions
                    || self.schema.live_field(id, self.field_usage)?.is_some())
            {
                return Ok(Some(fields.to_vec()));
            }
        }
        Ok(None)
    }

    /// The lists that divide the occurrences of `pattern` among the fields. `None` if only
    /// positions can do that. A phrase can use own lists only if it counts in one field alone.
    pub(super) fn field_lists(
        &mut self,
        pattern: &Pattern,
        is_one_word: bool,
    ) -> Option<FieldLists> {
        if let Some(field) = self.own_field {
            let words = pattern.words.iter().map(|word| word.id).collect();
            return Some(FieldLists {
                own: vec![OwnWords { field, words }],
                rest_field: None,
            });
        }
        let scoring = self.scoring;
        let counts_alike =
            |left: FieldId, right: FieldId| match (pattern.allows(left), pattern.allows(right)) {
                (true, true) => {
                    !scoring.has_field_lengths && scoring.weight(left) == scoring.weight(right)
                }
                (allows_left, allows_right) => allows_left == allows_right,
            };
        let fields_with = |lists: Lists| {
            let fields = self.schema.text_fields();
            fields.filter_map(move |(id, field)| (field.lists == lists).then_some(id))
        };

        // The fields without own lists cannot be told apart.
        let mut rest = fields_with(Lists::Shared);
        let first_of_rest = rest.next();
        if let Some(first) = first_of_rest
            && !rest.all(|other| counts_alike(first, other))
        {
            return None;
        }
        let rest_field = first_of_rest.filter(|&field| pattern.allows(field));
        let differs_from_rest = |&field: &FieldId| match rest_field {
            Some(rest_field) => !counts_alike(field, rest_field),
            None => pattern.allows(field),
        };
        let own_fields = Vec::from_iter(fields_with(Lists::SharedAndOwn).filter(differs_from_rest));
        let is_one_field = own_fields.len() == 1 && rest_field.is_none();
        if own_fields.len() > MAX_OWN_LISTS || !(is_one_word || is_one_field) {
            return None;
        }

        let mut own = Vec::new();
        for field in own_fields {
            let words = pattern.words.iter();
            let words = words.map(|word| self.words.in_field(word.id, field));
            own.push(OwnWords {
                field,
                words: words.collect(),
            });
        }
        Some(FieldLists { own, rest_field })
    }

    /// The text fields of `scope` that `names` has, or lacks if `is_inverted`.
    pub(super) fn narrow(
        &self,
        scope: FieldScope<'_>,
        names: &[String],
        is_inverted: bool,
    ) -> Result<Vec<FieldId>> {
        let mut named = Vec::new();
        for name in names {
            if let Some((id, _)) = self.schema.require_field(name, self.field_usage)? {
                named.push(id);
            }
        }
        named.sort_unstable();
        let mut narrowed = Vec::new();
        for (id, _) in self.schema.text_fields() {
            let is_selected = named.binary_search(&id).is_ok() != is_inverted;
            let is_in_scope = scope.is_none_or(|fields| fields.binary_search(&id).is_ok());
            if is_selected && is_in_scope {
                narrowed.push(id);
            }
        }
        Ok(narrowed)
    }
}
