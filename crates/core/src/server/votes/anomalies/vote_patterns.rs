//! Detects the anomalies that lie in the counted votes: an author whose entries have got worse, and two who vote alike.

use std::cmp::Reverse;

use nocturne_protocol::{
    hashing::HashMap,
    order::sorted_by_key,
    ports::Timestamp,
    record::OperatorId,
    review::{AnomalyRecord, AnomalyType, Choice, WeightedVote},
};

/// An author is judged by its latest so many entries that have votes.
const RECENT_ENTRIES: usize = 12;
/// If fewer of those are voted down, that is bad luck.
const MIN_REJECTED_ENTRIES: usize = 5;
/// Two voters are judged only once they can be compared on so many entries.
const MIN_COMPARISONS: u32 = 10;
/// On an entry with more voters than this, pairs of them are not compared.
const MAX_COMPARED_VOTERS: usize = 32;

/// The counted votes on one entry.
pub struct EntryVotes {
    pub author: OperatorId,
    pub first_counted_at: Timestamp,
    pub votes: Vec<OperatorVote>,
}

#[derive(Clone, Copy)]
pub struct OperatorVote {
    pub operator: OperatorId,
    pub choice: Choice,
    pub has_weight: bool,
}

impl EntryVotes {
    /// Returns `None` if there are no votes.
    pub fn new(votes: &[WeightedVote]) -> Option<Self> {
        let simplify = |vote: &WeightedVote| OperatorVote {
            operator: vote.operator,
            choice: vote.ballot.vote,
            has_weight: vote.weight > 0,
        };
        Some(Self {
            author: votes.first()?.tally.target.owner,
            first_counted_at: votes.iter().map(|vote| vote.tally.counted_at).min()?,
            votes: votes.iter().map(simplify).collect(),
        })
    }
}

/// Finds the authors on whose recent entries more than 60% of the votes with weight are against.
pub fn find_accuracy_dropoffs(entries: &[EntryVotes]) -> Vec<AnomalyRecord> {
    let weighted = entries.iter().filter(|entry| entry.votes.iter().any(|vote| vote.has_weight));
    let entries = sorted_by_key(weighted, |entry| (entry.author, Reverse(entry.first_counted_at)));
    entries.chunk_by(|one, next| one.author == next.author).filter_map(accuracy_dropoff).collect()
}

/// Judges the entries of one author, which come the newest first.
fn accuracy_dropoff(entries: &[&EntryVotes]) -> Option<AnomalyRecord> {
    let recent = entries.get(..RECENT_ENTRIES).unwrap_or(entries);
    let mut all_votes = 0;
    let mut all_against = 0;
    let mut rejected_entries = 0;
    for entry in recent {
        let votes = entry.votes.iter().filter(|vote| vote.has_weight).count();
        let against = entry.votes.iter().filter(|vote| vote.has_weight && vote.choice == Choice::Down).count();
        all_votes += votes;
        all_against += against;
        if 2 * against > votes {
            rejected_entries += 1;
        }
    }
    if rejected_entries < MIN_REJECTED_ENTRIES || 10 * all_against <= 6 * all_votes {
        return None;
    }
    let evidence = format!("{all_against} of the {all_votes} votes on its last {} entries are against.", recent.len());
    Some(AnomalyRecord { target: recent.first()?.author, anomaly: AnomalyType::AccuracyDropoff, evidence })
}

/// How often two voters could be compared, and how often they then voted alike.
#[derive(Default)]
struct Agreement {
    compared: u32,
    alike: u32,
}

/// Finds the pairs who vote alike on more than 90% of the entries on which they can be compared.
///
/// Agreeing on an entry about which nobody disagrees says nothing about two voters. They are compared only where they
/// differ, where they stand together against several, and where they alone of the voters vote down.
pub fn find_mirroring(entries: &[EntryVotes]) -> Vec<AnomalyRecord> {
    let mut pairs = HashMap::<(OperatorId, OperatorId), Agreement>::default();
    for EntryVotes { votes, .. } in entries.iter().filter(|entry| entry.votes.len() <= MAX_COMPARED_VOTERS) {
        for one in votes {
            let same_side = votes.iter().filter(|vote| vote.choice == one.choice).count();
            let other_side = votes.len() - same_side;
            // Leaving the pair itself aside, the other side has at least two votes more.
            let is_against_several = other_side >= same_side;
            let is_lone_pair_against = one.choice == Choice::Down && same_side == 2 && other_side > 0;
            for other in votes.iter().filter(|other| other.operator != one.operator) {
                let is_alike = one.choice == other.choice;
                if !is_alike || is_against_several || is_lone_pair_against {
                    let agreement = pairs.entry((one.operator, other.operator)).or_default();
                    agreement.compared += 1;
                    agreement.alike += u32::from(is_alike);
                }
            }
        }
    }
    let mut anomalies = Vec::new();
    for ((target, other), Agreement { compared, alike }) in pairs {
        if compared >= MIN_COMPARISONS && 10 * alike > 9 * compared {
            let other = other.to_string();
            let evidence =
                format!("It voted as {other:.16} did on {alike} of {compared} entries that no consensus explains.");
            anomalies.push(AnomalyRecord { target, anomaly: AnomalyType::VoteMirroring, evidence });
        }
    }
    anomalies
}
