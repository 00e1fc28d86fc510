//! The example at the foot of each command's help.

use clap::Command;

/// What follows the program's name. Each is shown with the commands that it begins with.
const EXAMPLES: &[&str] = &[
    "invite --ttl 12h",
    "provision --name frankfurt",
    "members --all",
    "endorse --operator DANS_KEY > endorsement.txt",
    "revoke 3fa9c1d2 --keep --reason 'Left the team'",
    "policy show",
    "policy set max_agents=8 --dry-run",
    "key rotate",
    "key recover recovery.key --since now",
    "key move-recovery /media/stick/recovery.key",
    "key resolve 3fa9c1d2 --quorum 2",
    "key attest 3fa9c1d2 --ttl 30d",
    "key publish https://mesh.example",
    "key export backup.json",
    "key import backup.json",
    "federation add https://other.example --trust limited",
    "federation remove https://other.example",
    "federation list",
    "model get",
    "model status",
    "completions bash > ~/.nocturned.bash",
];

pub fn with_examples(program: Command) -> Command {
    program.mut_subcommands(|command| add_examples(command, ""))
}

fn add_examples(command: Command, group: &str) -> Command {
    let name = format!("{group}{} ", command.get_name());
    let mut help = String::from("Examples:");
    for example in EXAMPLES.iter().filter(|example| format!("{example} ").starts_with(&name)) {
        help += &format!("\n  nocturned {example}");
    }
    command.after_help(help).mut_subcommands(|subcommand| add_examples(subcommand, &name))
}
