//! Counts who could vote. Vote thresholds are capped by that number, or a small team could never verify or correct
//! anything.

use crate::{
    hashing::HashSet,
    record::OperatorId,
    trust::{Role, Roster},
};

/// The voters of a mesh. A voter is an operator with a vote of its own, together with those who share that vote.
#[derive(Default)]
pub struct Electorate {
    voters: HashSet<OperatorId>,
    /// The founders that run only servers. Such a founder is usually `nocturned` alone, with nobody there to vote, so
    /// it is a voter only once it has shown otherwise.
    founding_servers: Vec<OperatorId>,
}

impl Electorate {
    pub fn new(roster: &Roster, is_quarantined: &dyn Fn(&OperatorId) -> bool) -> Self {
        let mut electorate = Self::default();
        for (id, operator) in roster.operators() {
            let voter = roster.voter_of(&id).unwrap_or(id);
            if is_quarantined(&id) || is_quarantined(&voter) {
                continue;
            }
            let agents = operator.agents.iter().filter_map(|key| roster.active_agent(key));
            let writers: Vec<_> = agents.filter(|agent| agent.can(Role::Write)).collect();
            if writers.is_empty() {
                continue;
            }
            if roster.is_founder(&id) && writers.iter().all(|agent| agent.can(Role::Serve)) {
                electorate.founding_servers.push(id);
            } else {
                electorate.voters.insert(voter);
            }
        }
        electorate
    }

    pub fn founding_servers(&self) -> &[OperatorId] {
        &self.founding_servers
    }

    /// Counts the voters other than `author`.
    ///
    /// Those in `have_voted` always count, so that a threshold does not drop when one of them leaves. A founding server
    /// also counts if it is in `have_written`.
    pub fn count_other_voters(
        &self,
        author: OperatorId,
        have_voted: &[OperatorId],
        have_written: &[OperatorId],
    ) -> u32 {
        let writing_servers = self.founding_servers.iter().filter(|founder| have_written.contains(founder));
        let extra_voters: HashSet<_> =
            have_voted.iter().chain(writing_servers).filter(|id| **id != author && !self.voters.contains(id)).collect();
        let others = self.voters.len() - usize::from(self.voters.contains(&author)) + extra_voters.len();
        others.try_into().unwrap_or(u32::MAX)
    }
}
