// Finds the calls of one job, and of its descendants, in a log.

import { invalid } from "../../support/errors.js";
import { type Call, Calls } from "../audit/calls.js";
import { Families, type Member } from "../audit/families.js";
import type { AuditLine } from "../audit/lines.js";

export interface JobChoice {
  readonly label?: string;
  /** The id of a token or pair. */
  readonly from?: string;
}

/** `members` has each token before its children. A child counts even if it has a label of its own. */
function withLabel(members: readonly Member[], label: string): Member[] {
  const ids = new Set<string | undefined>();
  return members.filter(
    (member) => (member.label === label || ids.has(member.parentId)) && ids.add(member.id),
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

/** With no label and no id, every call in the log. */
export async function jobCalls(read: LogReader, { label, from }: JobChoice): Promise<JobCalls> {
  const [calls, families] = [new Calls(), new Families()];
  const name = await read((line) => {
    calls.add(line);
    families.add(line);
    families.addCaller(line);
  });
  if (calls.isEmpty)
    throw invalid(
      `${name} has no allowed requests; the gateway logs them, and guards and proxy checks do when asked`,
    );
  if (label === undefined && from === undefined) return { calls: calls.all(), warnings: [] };

  const all = [...families.members(Date.now())];
  const labelled = label === undefined ? all : withLabel(all, label.trim());
  const family = new Set(Array.from(families.members(Date.now(), from?.trim()), ({ id }) => id));
  const job = labelled.filter(({ id }) => family.has(id));
  const found = job.flatMap(({ id }) => calls.of(id));
  if (found.length === 0) throw invalid(`${name} has no allowed request of that job or its descendants`);
  return { calls: found, warnings: missingLinks(all, job, name) };
}
