import type { Command } from "commander";
import { notice } from "../../runtime/node/observing/log.js";
import { invalid } from "../../support/errors.js";
import { quote } from "../../support/text.js";
import { type Call, Calls } from "../../tools/audit/calls.js";
import { Families, type Member } from "../../tools/audit/families.js";
import { filled } from "../options.js";
import { printLines } from "../output/output.js";
import { readLog } from "../read-log.js";

interface TreeOptions {
  readonly from?: string;
  readonly calls?: boolean;
  readonly json?: boolean;
}

function describeMember({ id, kind, subject, label, parentId, depth, state, expiresAtTime }: Member): string {
  const fate = {
    live: `until ${expiresAtTime}`,
    expired: `expired ${expiresAtTime}`,
    revoked: "revoked",
    spent: "spent",
    unknown: expiresAtTime && `perhaps revoked, else until ${expiresAtTime}`,
  };
  const parts = [
    id,
    subject,
    kind === "access" ? undefined : `(${kind})`,
    fate[state],
    depth === 0 && parentId ? `child of ${parentId}` : undefined,
    // Last and in quotes, so that no label passes for a state.
    label === undefined ? undefined : JSON.stringify(label),
  ];
  return parts.filter((part) => part !== undefined).join("  ");
}

function describeCall({ method, path, sla, status, refused, count }: Call): string {
  const parts = [
    `${method} ${path}`,
    sla && `SLA ${JSON.stringify(sla)}`,
    status,
    refused && `refused (${refused})`,
    count > 1 && `${count} times`,
  ];
  return parts.filter(Boolean).join("  ");
}

function* drawing(members: readonly Member[], calls: Calls | undefined): Generator<string> {
  const trunks: string[] = [];
  for (const [index, member] of members.entries()) {
    const { depth, isLast } = member;
    const branch = depth === 0 ? "" : trunks.slice(1, depth).join("") + (isLast ? "└─ " : "├─ ");
    yield branch + describeMember(member);
    trunks[depth] = isLast ? "   " : "│  ";
    const hasChildren = members[index + 1]?.depth === depth + 1;
    const indent = trunks.slice(1, depth + 1).join("") + (hasChildren ? "│  " : "   ");
    for (const call of calls?.of(member.id) ?? []) yield indent + describeCall(call);
  }
}

function* jsonLines(members: readonly Member[], calls: Calls | undefined): Generator<string> {
  for (const { isLast: _, ...member } of members)
    yield JSON.stringify({ ...member, calls: calls?.of(member.id) });
}

async function tree(file: string | undefined, { from, json, calls: showCalls }: TreeOptions): Promise<void> {
  const families = new Families();
  const calls = showCalls ? new Calls() : undefined;
  const name = await readLog(file, (line) => {
    families.add(line);
    if (!calls) return;
    calls.add(line);
    families.addCaller(line);
  });
  const members = [...families.members(Date.now(), from?.trim())];
  if (members.length > 0) await printLines(json ? jsonLines(members, calls) : drawing(members, calls));
  else if (from !== undefined) throw invalid(`${name} has no token or pair with the id ${quote(from)}`);
  else notice(`${name} tells of no issued token${showCalls ? "" : "; for a log of requests, add --calls"}`);
}

export function addAuditCommands(program: Command): void {
  program
    .command("audit")
    .description("read the audit log")
    .command("tree [file]")
    .description("draw the families of tokens in an audit log (default: standard input)")
    .option("--from <id>", "only this token or pair, and its descendants", filled)
    .option("--calls", "show the requests of each token, from the log of a gateway, guard or proxy check")
    .option("--json", "print a line of JSON for each token")
    .action(tree);
}
