// The examples at the end of each command's help. A test parses each, and lets no command go without one.

import type { Command } from "commander";
import { commandsOf, fullName } from "./tree.js";

export const EXAMPLES: readonly string[] = [
  "taper auth login --url https://taper.example.com -u acme/ada",
  "taper auth login --url https://taper.example.com --provider corp",
  "taper auth login -u system/admin --manage --expires-in 15m",
  "taper auth status",
  "taper auth switch taper.example.com",
  "taper auth logout",

  "taper login -u acme/ada --allow read:acme --no-manage --expires-in 10m",
  "taper login --audience orders --label nightly-export -o token.txt",
  "taper logout - < token.txt",
  "taper whoami --json",
  "taper check GET /projects/acme",
  "taper check DELETE /orders/acme/7 --audience orders",
  "taper check GET /orders/acme/7 --as acme/key:reports",
  "taper who-can DELETE /orders/acme/7",
  "taper run --allow read:acme --no-manage --expires-in 10m -- ./export.sh",
  "taper run --renew --allow read:acme --no-manage --label nightly -- ./long-job.sh",
  "taper run --upstream acme/github --allow read:acme/github/repos/acme/shop -- ./agent.sh",
  "taper upstreams --gateway https://gateway.example.com",
  "taper run --job fix-a-bug.yaml -- claude",

  "taper user create acme/ada --allow all:acme --deny 'delete:*'",
  "taper user create acme/bob --role builder",
  "taper user list acme",
  "taper user list --expand",
  "taper user get acme/ada",
  "taper user update acme/ada --allow read:acme --no-deny",
  "taper user delete acme/ada",
  "taper passwd -u acme/ada",

  "taper role create acme/builder --allow 'write:/builds/acme/*' --comment 'Uploads builds'",
  "taper role list acme",
  "taper role get acme/builder",
  "taper role update acme/builder --deny 'delete:*'",
  "taper role delete acme/builder",

  "taper apikey create acme/ci --allow read:acme --no-manage --expires-in 90d -o ci.key",
  "taper apikey list acme",
  "taper apikey get acme/ci",
  "taper apikey update acme/ci --allow read:acme/builds",
  "taper apikey rotate acme/ci --overlap 1h -o ci.key",
  "taper apikey delete acme/ci",
  "taper apikey revoke acme/ci",

  "taper workload create acme/ci --provider github --claim repository_id=4711 --claim event_name=push --allow 'write:/builds/acme/*'",
  "taper workload list acme",
  "taper workload get acme/ci",
  "taper workload update acme/ci --claim ref=refs/heads/main --lifetime 15m",
  "taper workload delete acme/ci",

  "taper export acme > acme.yaml",
  "taper diff acme.yaml --prune",
  "taper apply acme.yaml --prune --secrets-to new-secrets",
  "taper schema -o organization.json",

  "taper token list acme/ada",
  "taper token revoke acme/ada --all",
  "taper token revoke acme/ada TOKEN_ID",
  "taper token revoke --organization acme",
  "taper token revoke < token.txt",
  "taper token purge --mode created --to 2026-01-01 --dry-run",
  "taper token refresh -o pair.json < pair.json",
  "taper audit tree audit.log --from TOKEN_ID",
  "taper audit tree gateway.log --calls",

  "taper service-token generate --consumer Meter --provider Boiler --target heat",
  "taper service-token list --provider Boiler",
  "taper service-token revoke REFERENCE",
  "taper provider-key add Boiler < boiler.key",
  "taper provider-key remove Boiler",

  "taper rule test rule.json",
  "taper rule compare new-rule.json old-rule.json",
  "taper rule learn gateway.log --label nightly --json",

  "taper serve --port 8080 --store sqlite:data/taper.db",
  "taper gateway gateway.yaml --url https://taper.example.com",
  "taper hash-password",
  "taper admin reset-password system/admin",
  "taper store backup backup.db",
  "taper store restore backup.db",
  "taper store copy sqlite:data/taper.db postgres://taper@db.example.com/taper",
  "taper key generate -o secrets/secretKey",
  "taper key export -o key.jwk",
  "taper key rotate",

  "taper completion bash > ~/.local/share/bash-completion/completions/taper",
  "taper completion zsh > ~/.zfunc/_taper",
  "taper completion fish > ~/.config/fish/completions/taper.fish",
];

/** The commands that the top of the help shows, in the order in which a newcomer needs them. */
const FIRST_STEPS = ["serve", "auth", "whoami", "run"];

/** A group shows the first example of each of its commands. */
function examplesOf(command: Command): string[] {
  if (command.commands.length === 0)
    return EXAMPLES.filter((example) => `${example} `.startsWith(`${fullName(command)} `));
  const shown = command.parent
    ? command.commands
    : FIRST_STEPS.flatMap((name) => command.commands.filter((child) => child.name() === name));
  return shown.flatMap((child) => examplesOf(child).slice(0, 1));
}

export function addExamples(program: Command): void {
  for (const command of commandsOf(program))
    command.addHelpText("after", () => ["\nExamples:", ...examplesOf(command)].join("\n  "));
}
