// Finds the calls of one job, and of its descendants, in a log.

import { invalid } from "../../support/errors.js";
import { quote } from "../../support/text.js";
import { type Call, Calls } from "../audit/calls.js";
import { Families, type Member } from "../audit/families.js";
import type { AuditLine } from "../audit/lines.js";

export interface JobChoice {
  readonly label?: string;
  readonly subject?: string;
  /** The id of a token or pair. */
  readonly from?: string;
}

const SUBJECTS_NAMED = 5;

/** `members` has each token before its children. A child counts even if it has a label of its own. */
function withLabel(members: readonly Member[], label: string): Member[] {
  const ids = new Set<string | undefined>();
  return members.filter(
    (member) => (member.label === label || ids.has(member.parentId)) && ids.add(member.id),
  );
}

/** Anyone can give a token any label, so another subject's job could otherwise add to the rule. */
function assertOneSubject(callers: readonly Member[], label: string): void {
  const subjects = [...new Set(callers.map(({ subject }) => subject))].sort();
  if (subjects.length < 2) return;
  const named = subjects.slice(0, SUBJECTS_NAMED).map(quote).join(", ");
  throw invalid(
    `${subjects.length} subjects have a job with the label ${quote(label)}: ${named}${subjects.length > SUBJECTS_NAMED ? ", ..." : ""}; choose one with --subject`,
  );
}

/** A token that made no call is missing from a gateway's log, and so is the link from its children to the job. */
function missingLinks(all: readonly Member[], job: readonly Member[], name: string): string[] {
  const known = new Set(job.flatMap(({ id, parentId }) => [id, parentId]));
  const subjects = new Set(job.map(({ subject }) => subject));
  const unplaced = all.filter(
    ({ depth, parentId, subject, issuedAt }) =>
      depth === 0 &&
      issuedAt === undefined &&
      parentId !== undefined &&
      !known.has(parentId) &&
      subjects.has(subject),
  );
  if (unplaced.length === 0) return [];
  return [
    `${name} does not say whether ${unplaced.length} of the same subject's tokens descend from the job, so their calls are left out; join Taper's audit log to it`,
  ];
}

/** Hands over each line of a log, and then gives the log's name. */
export type LogReader = (onLine: (line: AuditLine) => void) => Promise<string>;

export interface JobCalls {
  readonly calls: readonly Call[];
  readonly warnings: readonly string[];
}

/** With no choice, every call in the log. */
export async function jobCalls(read: LogReader, choice: JobChoice): Promise<JobCalls> {
  const [label, from, subject] = [choice.label?.trim(), choice.from?.trim(), choice.subject?.trim()];
  const isWholeLog = label === undefined && from === undefined;
  const [calls, families] = [new Calls(), new Families()];
  const name = await read((line) => {
    if (subject !== undefined && line.subject !== subject) return;
    // With no job to find, a request that many tokens made is kept only once.
    if (line.event === "allowed") calls.add(isWholeLog ? { ...line, tokenId: undefined } : line);
    if (isWholeLog) return;
    families.add(line);
    families.addCaller(line);
  });
  if (calls.isEmpty && subject !== undefined)
    throw invalid(`${name} has no allowed request of ${quote(subject)}`);
  if (calls.isEmpty)
    throw invalid(
      `${name} has no allowed requests; the gateway logs them, and guards and proxy checks do when asked`,
    );
  if (isWholeLog) return { calls: calls.of(undefined), warnings: [] };

  const all = [...families.members(Date.now())];
  const labelled = label === undefined ? all : withLabel(all, label);
  const family =
    from === undefined ? undefined : new Set(Array.from(families.members(Date.now(), from), ({ id }) => id));
  const job = labelled.filter(({ id }) => family?.has(id) ?? true);
  const callers = job.filter(({ id }) => calls.has(id));
  if (callers.length === 0) throw invalid(`${name} has no allowed request of that job or its descendants`);
  if (label !== undefined) assertOneSubject(callers, label);
  return { calls: callers.flatMap(({ id }) => calls.of(id)), warnings: missingLinks(all, job, name) };
}
