//! The client requests `import` and `export`, which cover both the entries and this node's votes.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    record::{EntryId, Hex},
};

use super::Features;
use crate::{
    knowledge::{BatchReport, Export, ExportForm, ExportPage, Import},
    registry::{RequestContext, RequestTable},
    votes::{ImportedVote, VoteTransfer},
};

/// An export pages through the entries and then through the votes. A position among the votes starts with this.
const VOTES_PREFIX: &str = "votes:";

pub fn register(features: &Rc<Features>, requests: &mut RequestTable) {
    requests.add("import", features, import);
    requests.add("export", features, export);
}

async fn import(features: &Rc<Features>, import: Import, context: &RequestContext) -> Result<BatchReport> {
    let mut report =
        features.knowledge.importer.import(&import, &VoteTransfer::is_vote, context.token, context.secrets).await?;
    for (index, row) in import.entries.iter().enumerate().filter(|(_, row)| VoteTransfer::is_vote(row)) {
        match features.votes.transfer.import_vote(row, import.dry_run == Some(true)).await {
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
    if let Some(from) = from.strip_prefix(VOTES_PREFIX) {
        let (records, next) = features.votes.transfer.export_votes(parse_position(from)?).await?;
        let next = next.map(|id| format!("{VOTES_PREFIX}{id}"));
        return Ok(ExportPage { records, next, ..ExportPage::default() });
    }
    let form = export.form.unwrap_or_default();
    let (page, next) = features.knowledge.exporter.export(parse_position(&from)?, form).await?;
    let next = match next {
        Some(id) => Some(id.to_string()),
        None if form == ExportForm::Records => Some(VOTES_PREFIX.to_owned()),
        None => None,
    };
    Ok(ExportPage { next, ..page })
}

/// An empty text stands for the start.
fn parse_position(text: &str) -> Result<Option<EntryId>> {
    match Hex::decode(text.as_bytes()) {
        None if !text.is_empty() => Err(Error::invalid("from is not the `next` of an earlier page")),
        id => Ok(id.map(EntryId)),
    }
}
