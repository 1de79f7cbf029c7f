// Administration of pairs.

import * as z from "zod";
import type { QualifiedName } from "../../access/names.js";
import { nameSchema } from "../../access/schemas.js";
import { formatInstant, parseInstant } from "../../access/time.js";
import { timeSchema } from "../../contract/record-schemas.js";
import { empty, json } from "../../contract/reply.js";
import { assertAdminKey, isSelf } from "../../issuer/authorization/authorize.js";
import { nowOf, requireStore } from "../../issuer/issuer.js";
import { PURGE_MODES, purge } from "../../issuer/tokens/purge.js";
import { endPairs, revokeUser } from "../../issuer/tokens/revoke.js";
import type { ListedPair, PairCount } from "../../store/pairs.js";
import { TaperError } from "../../support/errors.js";
import { fields, via } from "../../support/schema.js";
import { guarded, type Permit, type Route } from "../route.js";
import { named } from "../schema-names.js";
import {
  nameParams,
  organizationParams,
  pageLimitSchema,
  pageOf,
  pageSchema,
  switchSchema,
} from "../schemas.js";

const listQuery = fields({
  limit: pageLimitSchema,
  cursor: z
    .string()
    .regex(/^\d{0,15}$/, "is not the next of an earlier page")
    .transform(Number)
    .default(0),
  summary: switchSchema.describe("Count live pairs by user, largest first"),
});

const pairAnswer = named(
  "Pair",
  z.strictObject({
    id: z.string(),
    user: z.string(),
    keyName: z.string().nullable(),
    createdAt: timeSchema,
    expiresAtTime: timeSchema,
    refreshExpiresAtTime: timeSchema,
  }),
);

const countAnswer = z.strictObject({ user: z.string(), count: z.int() });

const DATE_ALONE = /^\s*\d{4}-\d\d-\d\d\s*$/;
const LAST_SECOND_OF_DAY = 86_399;

/** A date with no time stands for the given second of that day. */
function boundSchema(secondOfDay: number): z.ZodType<number | undefined, string | null | undefined> {
  const read = (text: string): number =>
    parseInstant(text, { assumeUtc: true }) + (DATE_ALONE.test(text) ? secondOfDay : 0);
  return z
    .string()
    .nullish()
    .transform(via((text) => (typeof text === "string" ? read(text) : undefined)))
    .describe("ISO 8601, inclusive; UTC when no zone is given; a date alone includes that whole day");
}

const purgeBody = fields({
  mode: z.enum(PURGE_MODES).default("refresh"),
  from: boundSchema(0),
  to: boundSchema(LAST_SECOND_OF_DAY),
  dryRun: z.boolean().default(false),
});

function presentBound(time: number | undefined): string | null {
  return time === undefined ? null : formatInstant(time);
}

function presentPair(pair: ListedPair): z.input<typeof pairAnswer> {
  return {
    id: pair.id,
    user: `${pair.organization}/${pair.userName}`,
    keyName: pair.keyName,
    createdAt: formatInstant(pair.createdAt),
    expiresAtTime: formatInstant(pair.accessExpiresAt),
    refreshExpiresAtTime: formatInstant(pair.refreshExpiresAt),
  };
}

function presentCount({ organization, userName, count }: PairCount): z.input<typeof countAnswer> {
  return { user: `${organization}/${userName}`, count };
}

function permit({ issuer, caller, params, byRule }: Permit<Partial<QualifiedName>, unknown>): void {
  const { organization = "", name = "" } = params;
  assertAdminKey(issuer, caller);
  if (!isSelf(caller, { organization, name })) byRule();
}

function listing(path: string, params: z.ZodObject<Record<string, z.ZodString>>): Route {
  return guarded({
    method: "GET",
    path,
    summary: "List token pairs",
    manages: "others",
    params,
    query: listQuery,
    answers: { 200: pageSchema(z.union([pairAnswer, countAnswer])) },
    permit,
    async handle({ issuer, params, query: { cursor, limit, summary } }) {
      const { pairs } = requireStore(issuer, "listing pairs");
      const owner = { organization: params.organization, userName: params.name };
      if (summary) {
        const live = { ...owner, times: [["endsAt", ">=", nowOf(issuer) + 1]] } as const;
        const counts = await pairs.countByUser(live, cursor, limit + 1);
        return json(
          200,
          pageOf(counts, limit, () => String(cursor + limit), presentCount),
        );
      }
      return json(
        200,
        pageOf(await pairs.list(owner, cursor, limit + 1), limit, ({ seq }) => String(seq), presentPair),
      );
    },
  });
}

export const tokenRoutes: readonly Route[] = [
  listing("/tokens", fields({})),
  listing("/tokens/:organization", organizationParams),
  listing("/tokens/:organization/:name", nameParams),
  guarded({
    method: "DELETE",
    path: "/tokens/:organization/:name",
    summary: "Revoke everything that a user holds",
    manages: "others",
    params: nameParams,
    answers: { 204: null },
    permit,
    async handle({ issuer, caller, params }) {
      await revokeUser(issuer, caller, params);
      return empty(204);
    },
  }),
  guarded({
    method: "DELETE",
    path: "/tokens/:organization/:name/:id",
    summary: "Revoke one pair",
    manages: "others",
    params: fields({ ...nameParams.shape, id: nameSchema }),
    answers: { 204: null },
    permit,
    async handle({ issuer, caller, params: { organization, name, id } }) {
      const ended = await endPairs(issuer, caller, { organization, userName: name, id });
      if (ended.length === 0)
        throw new TaperError("not_found", `${organization}/${name} has no pair with this id`);
      return empty(204);
    },
  }),
  guarded({
    method: "POST",
    path: "/system/purge",
    summary: "Remove pairs, revoking those that are still alive",
    manages: true,
    body: purgeBody,
    answers: {
      200: z.strictObject({
        mode: z.enum(PURGE_MODES),
        from: timeSchema.nullable(),
        to: timeSchema.nullable(),
        dryRun: z.boolean(),
        count: z.int(),
        ids: z.array(z.string()),
      }),
    },
    permit,
    handle: async ({ issuer, caller, body }) =>
      json(200, {
        mode: body.mode,
        from: presentBound(body.from),
        to: presentBound(body.to),
        dryRun: body.dryRun,
        ...(await purge(issuer, caller, body)),
      }),
  }),
];
