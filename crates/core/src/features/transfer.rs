//! Imports and exports, which cover both the entries and this node's votes.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    record::{EntryId, Hex},
};
use serde_json::value::RawValue;

use super::Features;
use crate::{
    knowledge::{BatchReport, Export, ExportForm, ExportPage, Import},
    registry::{RequestContext, RequestTable},
    votes::{ImportedVote, Verifier},
};

/// An export goes through the entries and then the votes. A place among the votes starts with this.
const AMONG_VOTES: &str = "votes:";

pub fn register(features: &Rc<Features>, requests: &mut RequestTable) {
    requests.add("import", features, import);
    requests.add("export", features, export);
}

async fn import(features: &Rc<Features>, import: Import, context: &RequestContext) -> Result<BatchReport> {
    let is_vote = |row: &RawValue| Verifier::is_vote(row);
    let mut report = features.knowledge.writer.import(&import, &is_vote, context.token, context.secrets).await?;
    for (index, row) in import.entries.iter().enumerate().filter(|(_, row)| is_vote(row)) {
        match features.verifier.import_vote(row, import.dry_run == Some(true)).await {
            Ok(ImportedVote::Restored) => report.imported += 1,
            Ok(ImportedVote::Unchanged) => report.duplicates += 1,
            Ok(ImportedVote::Foreign) => report.skipped += 1,
            Err(error) => report.reject(index, error),
        }
    }
    Ok(report)
}

async fn export(features: &Rc<Features>, export: Export, _: &RequestContext) -> Result<ExportPage> {
    let from = export.from.unwrap_or_default();
    if let Some(from) = from.strip_prefix(AMONG_VOTES) {
        let (records, next) = features.verifier.export_votes(read_place(from)?).await?;
        let next = next.map(|id| format!("{AMONG_VOTES}{id}"));
        return Ok(ExportPage { records, next, ..ExportPage::default() });
    }
    let form = export.form.unwrap_or_default();
    let (page, next) = features.knowledge.knowledge.export(read_place(&from)?, form).await?;
    let votes = (form == ExportForm::Records).then(|| AMONG_VOTES.to_owned());
    Ok(ExportPage { next: next.map(|id| id.to_string()).or(votes), ..page })
}

fn read_place(text: &str) -> Result<Option<EntryId>> {
    match Hex::decode(text.as_bytes()) {
        None if !text.is_empty() => Err(Error::invalid("from is not the `next` of an earlier page")),
        id => Ok(id.map(EntryId)),
    }
}
