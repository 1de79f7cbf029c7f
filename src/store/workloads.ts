import { sql } from "kysely";
import { type QualifiedName, workloadSubjectOf } from "../access/names.js";
import type { WorkloadDefinition } from "../access/workloads/definition.js";
import { precompiled, type Query, type Select } from "./database.js";
import { CURRENT_GENERATION, revokingGroups } from "./generations.js";
import { foldedOf, named, RecordTable } from "./records.js";
import type { WorkloadRow } from "./tables.js";

export interface Workload extends QualifiedName, WorkloadDefinition {
  /** Heads the lineage of its tokens. */
  readonly credentialId: string;
  /** Of the current definition. A workload from the setting has neither. */
  readonly createdBy?: string;
  readonly createdAt?: number;
}

/** A workload with the generation that the store had when it was read. There is none without a store. */
export type WorkloadAtLogin = Workload & { readonly generation?: number };

type StoredWorkload = Workload & Pick<WorkloadRow, "createdBy" | "createdAt">;

/**
 * A format 2 reader would read a text with several stars only up to the second, and admit too much. So such claims are stored
 * where it does not look, and it finds a condition that no token meets.
 */
function encodeDefinition(definition: WorkloadDefinition): string {
  const { claims } = definition;
  const values = Object.values(claims).flat();
  if (!values.some((value) => String(value).split("*").length > 2)) return JSON.stringify(definition);
  return JSON.stringify({ ...definition, claims: { "needs Taper 0.2": [] }, starredClaims: claims });
}

function decodeDefinition(text: string): WorkloadDefinition {
  const { starredClaims, ...definition } = JSON.parse(text);
  return { ...definition, claims: starredClaims ?? definition.claims };
}

function toRow(workload: StoredWorkload): WorkloadRow {
  const { organization, name, credentialId, createdBy, createdAt, ...definition } = workload;
  const folded = foldedOf(workload);
  return {
    organization,
    name,
    folded,
    credentialId,
    definition: encodeDefinition(definition),
    createdBy,
    createdAt,
  };
}

function toWorkload({ organization, name, folded: _, definition, ...rest }: WorkloadRow): Workload {
  return { organization, name, ...decodeDefinition(definition), ...rest };
}

export class WorkloadTable extends RecordTable<"workloads", Workload> {
  protected readonly table = "workloads";
  protected readonly sized = ["definition"];
  protected readonly toItem = toWorkload;
  protected readonly toColumns = (workload: Workload): object =>
    toRow({ createdBy: "", createdAt: 0, ...workload });
  /** Built once, since every login of a workload runs it. */
  #selectOne: ((organization: string, name: string) => Select<WorkloadRow>) | undefined;

  async findForLogin({ organization, name }: QualifiedName): Promise<WorkloadAtLogin | undefined> {
    this.#selectOne ??= precompiled(
      this.db.build
        .selectFrom("workloads")
        .selectAll()
        .select(CURRENT_GENERATION.as("generation"))
        .where(named({ organization, name })),
    );
    const row = await this.db.first(this.#selectOne(organization, name));
    return row && toWorkload(row);
  }

  /** False when the name is taken, in any case. */
  create(workload: StoredWorkload): Promise<boolean> {
    return this.db.changesAny(this.inserting(toRow(workload)));
  }

  /** Also ends its tokens. False when there is no such workload. */
  replace(workload: StoredWorkload): Promise<boolean> {
    const update = this.db.build.updateTable("workloads").set(toRow(workload)).where(named(workload));
    return this.#endTokensAnd(update.returning("name"), workload);
  }

  /** Also ends its tokens. False when there is no such workload. */
  remove(name: QualifiedName): Promise<boolean> {
    return this.#endTokensAnd(
      this.db.build.deleteFrom("workloads").where(named(name)).returning("name"),
      name,
    );
  }

  async #endTokensAnd(change: Query, name: QualifiedName): Promise<boolean> {
    const current = this.db.build
      .selectFrom("workloads")
      .select(["credentialId", sql`cast(${workloadSubjectOf(name)} as text)`.as("groupId")])
      .where(named(name));
    return this.db.batchChangesAny([...revokingGroups(this.db, current), change]);
  }
}
