// Kysely on PostgreSQL, taking the queries and the values that SQLite takes.

import {
  type BinaryOperationNode,
  type CompiledQuery,
  OperatorNode,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  PrimitiveValueListNode,
  ValueListNode,
} from "kysely";
import type pg from "pg";
import { bindable, kyselyThrough } from "../driver.js";
import type { Traits, TwoWayNode } from "../engine.js";
import type { Db } from "../schema.js";
import type { Link } from "./links.js";

const MOST_NAMED = 1000;
// Longer lists of ids come in every length, and would crowd out the statements that are worth a name.
const MOST_VALUES_NAMED = 64;

const names = new Map<string, string>();
const typesOfValues = new Map<string, string[]>();

class Compiler extends PostgresQueryCompiler {
  protected override visitRaw(node: TwoWayNode): void {
    super.visitRaw(node.postgres ?? node);
  }

  /** PostgreSQL has no `in ()`. */
  protected override visitBinaryOperation(node: BinaryOperationNode): void {
    const { operator, rightOperand: list } = node;
    const isEmpty = (PrimitiveValueListNode.is(list) || ValueListNode.is(list)) && list.values.length === 0;
    if (isEmpty && OperatorNode.is(operator)) this.append(operator.operator === "in" ? "false" : "true");
    else super.visitBinaryOperation(node);
  }
}

export function kyselyOn(traits: Traits, run: (query: CompiledQuery) => Promise<pg.QueryResult>): Db {
  const execute = async (query: CompiledQuery) => {
    const { rows, rowCount, command } = await run(query);
    return command === "SELECT" ? { rows } : { rows, numAffectedRows: BigInt(rowCount ?? 0) };
  };
  return kyselyThrough(execute, {
    createAdapter: () => Object.assign(new PostgresAdapter(), { traits }),
    createQueryCompiler: () => new Compiler(),
    createIntrospector: (db) => new PostgresIntrospector(db),
  });
}

export async function runOn(link: Link, { sql, parameters }: CompiledQuery, patient = false): Promise<pg.QueryResult> {
  let values = parameters.map(bindable);
  if (values.some(isInexact)) {
    const types = await typesOfValuesIn(link, sql);
    values = values.map((value, index) => (isInexact(value) && types[index] === "bigint" ? whole(value) : value));
  }
  return link.query({ text: sql, values, name: nameOf(sql, values.length) }, { patient });
}

/** A named statement is parsed and planned once for each connection. */
function nameOf(sql: string, valueCount: number): string | undefined {
  if (valueCount === 0 || valueCount > MOST_VALUES_NAMED) return undefined;
  if (!names.has(sql) && names.size < MOST_NAMED) names.set(sql, `s${names.size}`);
  return names.get(sql);
}

// SQLite takes any number for any column, so a time may come with a fraction, and a cursor be absurdly large.
const isInexact = (value: unknown): value is number => typeof value === "number" && !Number.isSafeInteger(value);
const whole = (value: number) =>
  Math.max(Number.MIN_SAFE_INTEGER, Math.min(Number.MAX_SAFE_INTEGER, Math.floor(value)));

async function typesOfValuesIn(link: Link, sql: string): Promise<string[]> {
  const known = typesOfValues.get(sql);
  if (known) return known;
  const { rows } = await link.query(`prepare probe as ${sql};
    select parameter_types::text[] as types from pg_prepared_statements where name = 'probe'; deallocate probe`);
  if (typesOfValues.size >= MOST_NAMED) typesOfValues.clear();
  typesOfValues.set(sql, rows[0].types);
  return rows[0].types;
}
