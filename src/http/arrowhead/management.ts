// Arrowhead 5's authorizationTokenManagement service.

import * as z from "zod";
import { formatInstant } from "../../access/time.js";
import { timeSchema } from "../../contract/record-schemas.js";
import { empty, json } from "../../contract/reply.js";
import { withNamesOnRecord } from "../../issuer/arrowhead/filters.js";
import { assertMayDelegate, generateForConsumers } from "../../issuer/arrowhead/generate.js";
import { addProviderKeys, removeProviderKeys } from "../../issuer/arrowhead/provider-keys.js";
import {
  queryServiceTokens,
  revokeServiceTokens,
  type ServiceTokenRecord,
  STATUSES,
} from "../../issuer/arrowhead/records.js";
import { ALGORITHMS, TARGET_TYPES, TOKEN_TYPES, VARIANTS } from "../../issuer/arrowhead/vocabulary.js";
import { assertAllowed, organizationOf } from "../../issuer/authorization/authorize.js";
import type { ServiceTokenQuery } from "../../store/arrowhead/service-tokens.js";
import { invalid } from "../../support/errors.js";
import { mapInSlices } from "../../support/scheduler.js";
import { fields } from "../../support/schema.js";
import { field, sentence } from "../../support/sentence.js";
import { guarded, type Permit, type Route } from "../route.js";
import { switchSchema } from "../schemas.js";
import { arrowheadErrors as errors } from "./errors.js";
import { itemSchema, listOf, providerKeySchema, querySchema, repeated, systemName } from "./schemas.js";

const BASE = "/consumerauthorization/authorization/mgmt/token";
const BULK_BODY_LIMIT = 2 * 1024 * 1024;

const partiesAnswer = {
  consumerCloud: z.string(),
  consumer: z.string(),
  provider: z.string(),
  target: z.string(),
};

const entryAnswer = z.strictObject({
  status: z.enum(STATUSES),
  tokenType: z.enum(TOKEN_TYPES),
  variant: z.enum(VARIANTS),
  tokenReference: z.string(),
  requester: z.string(),
  ...partiesAnswer,
  targetType: z.enum(TARGET_TYPES),
  scope: z.string().optional(),
  usageLimit: z.int().optional(),
  usageLeft: z.int().optional(),
  expiresAt: timeSchema,
  createdAt: timeSchema,
});

const keyAnswer = z.strictObject({
  systemName: z.string(),
  rawKey: z.string(),
  algorithm: z.enum(ALGORITHMS),
  keyAdditive: z.string(),
  createdAt: timeSchema,
});

function entriesAnswer(entry: z.ZodType): z.ZodObject {
  return z.strictObject({ entries: z.array(entry), count: z.int() });
}

function present(record: ServiceTokenRecord): object {
  const { status, tokenType, variant, requester, consumerCloud, consumer, provider, targetType, target } =
    record;
  return {
    ...{ status, tokenType, variant, tokenReference: record.reference, requester },
    ...{ consumerCloud, consumer, provider, targetType, target },
    scope: record.scope ?? undefined,
    usageLimit: record.usageLimit ?? undefined,
    usageLeft: record.usesLeft ?? undefined,
    expiresAt: formatInstant(record.expiresAt),
    createdAt: formatInstant(record.createdAt),
  };
}

function needs(method: string): (request: Permit<unknown, unknown>) => void {
  return ({ caller }) => assertAllowed(caller, method, `/tokens/${organizationOf(caller)}`);
}

function toQuery(
  body: z.output<typeof querySchema>,
  maxPageSize: number,
): Omit<ServiceTokenQuery, "organization"> {
  const flat = {
    page: body.pageNumber,
    size: body.pageSize,
    sortField: body.pageSortField,
    direction: body.pageDirection,
  };
  if (body.pagination && Object.values(flat).some((value) => (value ?? undefined) !== undefined)) {
    throw invalid("give pagination or the flat page fields, not both");
  }
  const { page, size, sortField = "createdAt", direction } = body.pagination ?? flat;
  if ((typeof page === "number") !== (typeof size === "number"))
    throw invalid("page and size come together or not at all");
  // A negative page, or a size below one, asks for the default.
  const limit = size && size > 0 ? size : maxPageSize;
  if (limit > maxPageSize)
    throw invalid(sentence`${field("size", "the page size")} is over maxPageSize, which is ${maxPageSize}`);
  return {
    filters: body,
    sortBy: sortField === "id" ? "seq" : sortField === "tokenReference" ? "reference" : sortField,
    direction: direction === "DESC" ? "desc" : "asc",
    offset: Math.max(page ?? 0, 0) * limit,
    limit,
  };
}

export const serviceManagementRoutes: readonly Route[] = [
  guarded({
    method: "POST",
    path: `${BASE}/generate`,
    summary: "Generate service tokens on behalf of consumers",
    manages: true,
    errors,
    query: fields({
      unbound: switchSchema.describe("Skip the consumers' rules; needs write on /system/unbound"),
    }),
    body: listOf(itemSchema),
    bodyLimit: BULK_BODY_LIMIT,
    answers: {
      201: entriesAnswer(entryAnswer.extend({ token: z.string() })).extend({
        rejected: z.array(z.strictObject({ index: z.int(), ...partiesAnswer, reason: z.string() })),
      }),
    },
    permit(request) {
      assertMayDelegate(request.caller);
      needs("POST")(request);
      if (request.query.unbound) assertAllowed(request.caller, "POST", "/system/unbound");
    },
    async handle({ issuer, caller, query, body, call }) {
      const { generated, rejected } = await generateForConsumers(issuer, caller, body.list, query.unbound);
      for (const { reason } of rejected) call.refused({ code: "denied", message: reason });
      return json(201, {
        entries: await mapInSlices(generated, ({ row, token }) => ({
          ...present({ ...row, status: "OK", usesLeft: row.usageLimit }),
          token,
        })),
        count: generated.length,
        rejected: rejected.map(({ index, item: { consumerCloud, consumer, provider, target }, reason }) => {
          return { index, consumerCloud, consumer, provider, target, reason };
        }),
      });
    },
  }),
  guarded({
    method: "POST",
    path: `${BASE}/query`,
    summary: "List service tokens, without their values",
    manages: true,
    errors,
    body: querySchema,
    answers: { 200: entriesAnswer(entryAnswer) },
    permit: needs("GET"),
    async handle({ issuer, caller, body }) {
      const query = toQuery(body, issuer.settings.maxPageSize);
      const filters = await withNamesOnRecord(issuer, caller, query.filters);
      const { records, count } = await queryServiceTokens(issuer, caller, { ...query, filters });
      return json(200, { entries: await mapInSlices(records, present), count });
    },
  }),
  guarded({
    method: "DELETE",
    path: `${BASE}/revoke`,
    summary: "Revoke service tokens",
    manages: true,
    errors,
    query: fields({
      tokenReferences: repeated(
        z
          .string()
          .trim()
          .regex(/^[\w-]{1,128}$/, "is not a token reference"),
      ),
    }),
    answers: { 200: null },
    permit: needs("DELETE"),
    async handle({ issuer, caller, query }) {
      await revokeServiceTokens(issuer, caller, query.tokenReferences);
      return empty(200);
    },
  }),
  guarded({
    method: "POST",
    path: `${BASE}/encryption-key`,
    summary: "Set the keys with which providers' self-contained tokens are encrypted",
    manages: true,
    lasting: true,
    errors,
    body: listOf(providerKeySchema),
    bodyLimit: BULK_BODY_LIMIT,
    answers: { 201: entriesAnswer(keyAnswer) },
    permit: needs("POST"),
    async handle({ issuer, caller, body }) {
      const entries = (await addProviderKeys(issuer, caller, body.list)).map(
        ({ systemName, key, algorithm, iv, createdAt }) => {
          return { systemName, rawKey: key, algorithm, keyAdditive: iv, createdAt: formatInstant(createdAt) };
        },
      );
      return json(201, { entries, count: entries.length });
    },
  }),
  guarded({
    method: "DELETE",
    path: `${BASE}/encryption-key`,
    summary: "Remove providers' keys",
    manages: true,
    lasting: true,
    errors,
    query: fields({ systemNames: repeated(systemName) }),
    answers: { 200: null },
    permit: needs("POST"),
    async handle({ issuer, caller, query }) {
      await removeProviderKeys(issuer, caller, query.systemNames);
      return empty(200);
    },
  }),
];
