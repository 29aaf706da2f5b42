// Queries that are built once. Building one costs more than SQLite takes to run it, and a mail needs dozens.
import { type Compilable, type CompiledQuery, type Insertable, type QueryResult, type Selectable, sql } from "kysely";
import { traitsOf } from "./engine.js";
import type { Db, Tables } from "./schema.js";

const MOST_SHAPES = 200;

/** Stands in for a value while its query is built. */
class Slot {
  constructor(
    readonly name: string,
    readonly index = 0,
  ) {}
}

/** An engine that answers at once puts this on its adapter, and so spares each query Kysely's chain of promises. */
export type Shortcut = <Row>(sql: string, parameters: readonly unknown[], firstOnly: boolean) => QueryResult<Row>;

export interface Prepared<Values, Row> {
  all(db: Db, values: Values): Promise<Row[]>;
  first(db: Db, values: Values): Promise<Row | undefined>;
  /** For a row that must be there. */
  one(db: Db, values: Values): Promise<Row>;
  /** Gives the number of rows that it changed. */
  run(db: Db, values: Values): Promise<number>;
}

/**
 * `build` runs once for each shape of the values: which of them are set, and how long the arrays are. It gets
 * stand-ins, so it may ask about that shape and pass the values on, but must not look into them. An array is for
 * `in`: its first item is repeated up to a power of two, so that there are few shapes.
 */
export function prepared<Values extends object, Row>(
  build: (db: Db, values: Values) => Compilable<Row>,
): Prepared<Values, Row> {
  const queries = new Map<string, CompiledQuery<Row>>();

  async function execute<Result>(
    db: Db,
    given: Values,
    firstOnly: boolean,
    pick: (result: QueryResult<Row>) => Result,
  ): Promise<Result> {
    const values = given as Record<string, unknown>;
    const shape = traitsOf(db).dialect + shapeOf(values);
    let query = queries.get(shape);
    if (!query) {
      if (queries.size >= MOST_SHAPES) queries.clear();
      query = build(db, slotsFor(values) as Values).compile();
      queries.set(shape, query);
    }
    const parameters = query.parameters.map((slot) => {
      if (!(slot instanceof Slot)) return slot;
      const value = values[slot.name];
      return Array.isArray(value) ? (value[slot.index] ?? value[0]) : value;
    });
    const { shortcut } = db.getExecutor().adapter as { shortcut?: Shortcut };
    return pick(shortcut?.<Row>(query.sql, parameters, firstOnly) ?? (await db.executeQuery({ ...query, parameters })));
  }

  return {
    all: (db, values) => execute(db, values, false, ({ rows }) => rows),
    first: (db, values) => execute(db, values, true, ({ rows }) => rows[0]),
    one: (db, values) => execute(db, values, true, onlyRow),
    run: (db, values) => execute(db, values, false, ({ numAffectedRows }) => Number(numAffectedRows)),
  };
}

function onlyRow<Row>({ rows: [row] }: QueryResult<Row>): Row {
  if (row === undefined) throw new Error("The ledger lacks a row that it names.");
  return row;
}

const paddedLength = ({ length }: unknown[]) => length && 2 ** Math.ceil(Math.log2(length));

function shapeOf(values: Record<string, unknown>): string {
  let shape = "";
  for (const name in values) {
    const value = values[name];
    if (value !== undefined) shape += Array.isArray(value) ? ` ${name}*${paddedLength(value)}` : ` ${name}`;
  }
  return shape;
}

function slotsFor(values: Record<string, unknown>): Record<string, Slot | Slot[]> {
  const slotOf = (name: string, value: unknown) =>
    Array.isArray(value)
      ? Array.from({ length: paddedLength(value) }, (_, index) => new Slot(name, index))
      : new Slot(name);
  const set = Object.entries(values).filter(([, value]) => value !== undefined);
  return Object.fromEntries(set.map(([name, value]) => [name, slotOf(name, value)]));
}

/** A select of the rows whose columns equal the values that it is given. */
export function preparedLookup<Table extends keyof Tables>(table: Table) {
  type Row = Selectable<Tables[Table]>;
  const query = prepared<Partial<Row>, Row>((db, values) => {
    const equal = Object.entries(values).map(([column, value]) => sql`${sql.ref(column)} = ${value}`);
    return {
      compile: () => sql<Row>`select * from ${sql.table(table)} where ${sql.join(equal, sql` and `)}`.compile(db),
    };
  });
  // An unset value would drop its condition, and find somebody else's row.
  const whole = (values: Partial<Row>) => {
    if (Object.values(values).includes(undefined)) throw new TypeError("A lookup lacks a value.");
    return values;
  };
  return {
    first: (db: Db, values: Partial<Row>) => query.first(db, whole(values)),
    one: (db: Db, values: Partial<Row>) => query.one(db, whole(values)),
  };
}

export function preparedInsert<Table extends keyof Tables>(table: Table) {
  return prepared((db, row: Insertable<Tables[Table]> & object) => db.insertInto(table).values(row as never));
}
