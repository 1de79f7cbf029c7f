// The routes that users, roles, API keys and workloads have in common.

import * as z from "zod";
import { type QualifiedName, splitSubject, subjectOf } from "../access/names.js";
import { governingPath, KINDS, type Place } from "../contract/records.js";
import { empty, json } from "../contract/reply.js";
import type { Caller } from "../issuer/authentication/caller.js";
import { assertAllowed, assertNothingDenied } from "../issuer/authorization/authorize.js";
import { getRecord, type RecordSource } from "../issuer/directory/records.js";
import type { Issuer } from "../issuer/issuer.js";
import { sizeOf } from "../support/cache.js";
import { paced } from "../support/scheduler.js";
import { fields } from "../support/schema.js";
import { type Description, guarded, type Method, type Permit, type Route } from "./route.js";
import { nameParams, organizationParams, pageLimitSchema, pageSchema, switchSchema } from "./schemas.js";

/** Presenting this much of a record is about one step of the scheduler. */
const BYTES_PER_STEP = 40;

const listQuery = fields({
  limit: pageLimitSchema,
  cursor: z
    .string()
    .regex(/^([\w.@-]{1,63}\/)?[\w.@-]{0,63}$/, "is not the next of an earlier page")
    .default(""),
});
const namesQuery = fields({
  ...listQuery.shape,
  expand: switchSchema.describe("Give whole records, and not only names"),
});

interface Definition<Item> {
  readonly source: RecordSource<Item>;
  readonly answer: z.ZodType;
  present(item: Item, issuer: Issuer): object;
}

interface Listing {
  /** It gives names alone, unless `expand` is asked for. */
  readonly names?: true;
  /** A deny entry for one of the records refuses it, when it gives whole records. A list of all organisations always does. */
  readonly heedsDenials?: true;
}

/** A page can hold a megabyte, and the version of each role or key in it is a digest of that record. */
function presentAll<Item>(items: readonly Item[], present: (item: Item) => object): Promise<object[]> {
  return paced(async (spend) => {
    const presented: object[] = [];
    for (const item of items) {
      presented.push(present(item));
      await spend(sizeOf(item) / BYTES_PER_STEP);
    }
    return presented;
  });
}

export class Collection<Item extends QualifiedName> {
  readonly #definition: Definition<Item>;

  constructor(definition: Definition<Item>) {
    this.#definition = definition;
  }

  /** What every route to one record declares. */
  on(
    method: Method,
    summary: string,
  ): Omit<Description<typeof nameParams>, "answers" | "query" | "body"> & {
    permit(request: Permit<Place, unknown>): void;
  } {
    const { kind } = this.#definition.source;
    return {
      method,
      path: `${KINDS[kind].path}/:organization/:name`,
      summary,
      manages: true,
      params: nameParams,
      permit: ({ caller, params }) => assertAllowed(caller, method, governingPath(kind, params)),
    };
  }

  get(summary: string): Route {
    const { source, answer, present } = this.#definition;
    return guarded({
      ...this.on("GET", summary),
      answers: { 200: answer },
      handle: async ({ issuer, params }) =>
        json(200, present(await getRecord(issuer, source, params), issuer)),
    });
  }

  delete(
    summary: string,
    remove: (issuer: Issuer, caller: Caller, name: QualifiedName) => Promise<void>,
    more: { readonly lasting?: true; readonly query?: z.ZodObject } = {},
  ): Route {
    return guarded({
      ...this.on("DELETE", summary),
      ...more,
      answers: { 204: null },
      async handle({ issuer, caller, params }) {
        await remove(issuer, caller, params);
        return empty(204);
      },
    });
  }

  list(
    scope: "one organisation" | "all organisations",
    summary: string,
    { names, heedsDenials }: Listing = {},
  ): Route {
    const { source, answer, present } = this.#definition;
    const base = KINDS[source.kind].path;
    const ofAll = scope === "all organisations";
    const givesRecords = (query: object): boolean => !names || ("expand" in query && query.expand === true);
    return guarded<z.ZodObject<Record<string, z.ZodString>>, typeof listQuery, z.ZodType>({
      method: "GET",
      path: ofAll ? base : `${base}/:organization`,
      summary,
      manages: true,
      params: ofAll ? fields({}) : organizationParams,
      query: names ? namesQuery : listQuery,
      answers: { 200: pageSchema(names ? z.union([z.string(), answer]) : answer) },
      permit: ({ caller, params, query }) => {
        const path = governingPath(source.kind, params);
        assertAllowed(caller, "GET", path);
        // A list must be no way round a deny entry for something that it shows.
        if (ofAll || (heedsDenials && givesRecords(query)))
          assertNothingDenied(caller, `read:${path}/*`, `this list shows all of ${path}`);
      },
      async handle({ issuer, params, query }) {
        const directory = source.directoryOf(issuer);
        const range = { organization: params.organization, after: splitSubject(query.cursor) };
        const nameOf = (item: QualifiedName): string => (ofAll ? subjectOf(item) : item.name);
        const whole = givesRecords(query) ? await directory.list(range, query.limit) : undefined;
        const page = whole ?? (await directory.names(range, query.limit));
        const last = page.more ? page.items.at(-1) : undefined;
        const items = whole
          ? await presentAll(whole.items, (item) => present(item, issuer))
          : page.items.map(nameOf);
        return json(200, { items, next: last && nameOf(last) });
      },
    });
  }
}
