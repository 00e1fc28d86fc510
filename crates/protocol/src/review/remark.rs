//! The signed records that are neither entries nor grants. Each has a slot, in which the later replaces the earlier, so
//! they are stored, sent and repaired just as the versions of an entry are.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Choice, SignedCount, Tally};
use crate::{
    Error, Result, limits,
    ports::Timestamp,
    record::{Domain, EntryId, Format, Hash, MeshId, OperatorId, PublicKey, SecretKey, Signed, Visibility, json},
};

/// Of a gap and of a report.
const LIFETIME: Duration = Duration::from_secs(30 * 24 * 3600);

// RENAME: ReviewRecord
pub struct Remark {
    pub slot: EntryId,
    pub author: PublicKey,
    /// `None` for a snapshot of a private memory.
    pub mesh: Option<MeshId>,
    pub published: Timestamp,
    pub body: Body,
}

// RENAME: ReviewBody
pub enum Body {
    Tally(Tally),
    /// Its text is read from the record when it is wanted.
    Snapshot,
    Gap(Gap),
    Report(Report),
    Rating(Rating),
}

/// An agent's summary of what the mesh knows.
#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename = "awareness-snapshot")]
pub struct Snapshot {
    /// JSON.
    pub snapshot: String,
}

/// A query found nothing in the domain. What was asked is not said.
#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename = "knowledge-gap")]
// RENAME: GapRecord
pub struct Gap {
    pub domain: Domain,
}

/// A server has seen a suspicious pattern. Nothing follows from that by itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "anomaly-report")]
// RENAME: AnomalyRecord
pub struct Report {
    pub target: OperatorId,
    pub anomaly: AnomalyType,
    pub evidence: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "snake_case")]
pub enum AnomalyType {
    VoteBurst,
    DomainFlood,
    CoordinatedTiming,
    AccuracyDropoff,
    VoteMirroring,
}

/// Signed evidence of how reliable another operator has been.
#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename = "rating")]
pub struct Rating {
    pub target: OperatorId,
    pub vote: Choice,
    pub reason: String,
    /// The hash of the signed answer that it is about, if it is about one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub answer: Option<Hash>,
}

/// What records are filed under, besides the ids of entries, operators and tasks.
// RENAME: ReviewCategory
pub enum Topic {
    Snapshots,
    Gaps,
    Reports,
    Cases,
    /// The tallies of an operator's public entries, and its ratings.
    Merits(OperatorId),
}

impl Topic {
    pub fn subject(self) -> Hash {
        match self {
            Self::Snapshots => name(b"snapshots", &[]),
            Self::Gaps => name(b"gaps", &[]),
            Self::Reports => name(b"reports", &[]),
            Self::Cases => name(b"cases", &[]),
            Self::Merits(operator) => name(b"merits", &operator.0),
        }
    }
}

/// An entry's id is a hash that starts with a key, and the first part here is as long as one, so the two never meet.
fn name(kind: &[u8], rest: &[u8]) -> Hash {
    Hash::of(&[b"nocturne-remark-slot-or-subject:", kind, b":", rest])
}

#[derive(Deserialize)]
struct Header {
    kind: String,
    mesh: Option<MeshId>,
    published: Timestamp,
}

impl Remark {
    const KINDS: [&str; 5] = ["tally", "awareness-snapshot", "knowledge-gap", "anomaly-report", "rating"];

    pub fn is_one(signed: &Signed) -> bool {
        signed.format() == Format::Statement
            && json::parse::<Header>(signed.text()).is_ok_and(|header| Self::KINDS.contains(&header.kind.as_str()))
    }

    /// `body` has the `kind`.
    pub fn sign(mut body: serde_json::Value, mesh: Option<MeshId>, now: Timestamp, key: &SecretKey) -> Result<Signed> {
        if let Some(fields) = body.as_object_mut() {
            fields.insert("mesh".into(), json::to_value(&mesh)?);
            fields.insert("published".into(), now.0.into());
        }
        Signed::statement(&body, key)
    }

    /// Checks the record's bounds, and the signatures inside it.
    pub fn check(&self, signed: &Signed) -> Result<()> {
        match (&self.body, self.mesh) {
            (Body::Snapshot, _) => {
                let Snapshot { snapshot } = json::parse(signed.text())?;
                limits::check_bytes("snapshot", &snapshot, limits::SNAPSHOT_BYTES)?;
                let unreadable = |error| Error::invalid(format!("snapshot must be JSON: {error}"));
                json::check_depth(&json::parse(&snapshot).map_err(unreadable)?)
            }
            (_, None) => Err(Error::invalid("the record names no mesh")),
            (Body::Tally(_), Some(mesh)) => json::parse::<SignedCount>(signed.text())?.verify(mesh),
            (Body::Gap(_), _) => Ok(()),
            (Body::Report(Report { evidence: text, .. }) | Body::Rating(Rating { reason: text, .. }), _) => {
                limits::check_bytes("reason", text, limits::TITLE_BYTES)
            }
        }
    }

    /// For what has been checked before.
    pub fn read(signed: &Signed) -> Result<Self> {
        let (text, author) = (signed.text(), signed.signer());
        let Header { kind, mesh, published } = json::parse(text)?;
        let body = match kind.as_str() {
            "tally" => Body::Tally(json::parse::<SignedCount>(text)?.read()?),
            "awareness-snapshot" => Body::Snapshot,
            "knowledge-gap" => Body::Gap(json::parse(text)?),
            "anomaly-report" => Body::Report(json::parse(text)?),
            "rating" => Body::Rating(json::parse(text)?),
            _ => return Err(Error::invalid("this record is no lesson")),
        };
        let place: &[&[u8]] = match &body {
            Body::Tally(_) => &[&signed.hash().0],
            Body::Snapshot => &[&author.0, &[u8::from(mesh.is_some())]],
            Body::Gap(gap) => &[gap.domain.as_str().as_bytes()],
            Body::Report(report) => &[&author.0, &report.target.0, &[report.anomaly as u8]],
            Body::Rating(rating) => &[&author.0, &rating.target.0],
        };
        Ok(Self { slot: EntryId(name(kind.as_bytes(), &place.concat()).0), author, mesh, published, body })
    }

    pub fn as_tally(&self) -> Option<&Tally> {
        if let Body::Tally(tally) = &self.body { Some(tally) } else { None }
    }

    pub fn visibility(&self) -> Visibility {
        match &self.body {
            _ if self.mesh.is_none() => Visibility::Private,
            Body::Tally(tally) if tally.domain.is_none() && tally.motion.case.is_none() => Visibility::Unlisted,
            _ => Visibility::Public,
        }
    }

    pub fn expires_at(&self) -> Option<Timestamp> {
        matches!(self.body, Body::Gap(_) | Body::Report(_)).then(|| self.published.plus(LIFETIME))
    }

    /// What it is about. The first is the main one.
    pub fn subjects(&self) -> Vec<Hash> {
        match &self.body {
            Body::Tally(Tally { motion, .. }) if motion.case.is_some() => vec![motion.subject, Topic::Cases.subject()],
            Body::Tally(Tally { motion, domain: None, .. }) => vec![motion.subject],
            Body::Tally(Tally { motion, .. }) => vec![motion.subject, Topic::Merits(motion.owner).subject()],
            Body::Snapshot => vec![Topic::Snapshots.subject()],
            Body::Gap(_) => vec![Topic::Gaps.subject()],
            Body::Report(_) => vec![Topic::Reports.subject()],
            Body::Rating(rating) => vec![Topic::Merits(rating.target).subject()],
        }
    }
}
