/*
 * A transport with one port on each target, and the hosts that send commands and aborts through it.
 */
#include <stdlib.h>
#include <string.h>

#include "scsi/core/port_names.h"
#include "scsi/core/state.h"
#include "simulation/life/life.h"
#include "util/bytes.h"
#include "util/text.h"

enum { COMMANDS = 32, FUNCTIONS = 8, SESSIONS = HOSTS * TARGETS, MAX_ATTENTIONS = 32 };
enum { OP_READ = 0x28, OP_WRITE = 0x2a, OP_INQUIRY = 0x12, OP_RESERVE_OUT = 0x5f };

struct staged_port {
	struct port port;
	struct work gone;
	uint64_t power_returns;
};

/* A login may outlast its place in `sessions`, at a port that has been removed. */
struct login {
	struct nexus *nexus;
	struct work closing;
};

struct session {
	struct nexus *nexus; /* NULL while its host is away */
};

struct flight {
	struct task task;
	struct session *session; /* NULL while it is free */
	int slot, disk;
	unsigned self;
	uint64_t held_until; /* by a power loss notice */
	bool moving, at_store, landed;
	bool barred; /* its abort has been confirmed */
	bool orphan; /* its host has lost the session that sent it */
	bool hushed; /* its own host has aborted it */
	uint32_t outcome;
	uint8_t data[BLOCK];
};

static struct staged_port *ports[TARGETS];
static struct session sessions[SESSIONS];
static struct flight flights[COMMANDS];
static uint32_t last_tag;

static struct function {
	struct tmf tmf;
	bool live;
	uint32_t covered; /* a bit for each command that it aborts or asks about */
} functions[FUNCTIONS];

static int number_of(const struct flight *flight)
{
	return (int)(flight - flights);
}

static bool is_of_former_self(const struct flight *flight)
{
	return flight->self != world.slots[flight->slot].self;
}

/* A host that is told of a LUN cares for all that it wrote there, whichever LU and disk took it. */
static bool concerns(const struct flight *flight, int slot)
{
	return flight->session && flight->slot == slot;
}

static void check_not_at_store(const struct flight *flight, const char *promise)
{
	if (flight->at_store)
		violation("%s is confirmed while a write%s can still land", promise,
			  is_of_former_self(flight) ? " of the LU's former self" : "");
}

void check_no_write_at_store(int slot, const char *promise)
{
	for (struct flight *flight = flights; flight < flights + COMMANDS; flight++)
		if (concerns(flight, slot))
			check_not_at_store(flight, promise);
}

static void confirm(uint32_t covered, const char *promise)
{
	for (; covered; covered &= covered - 1) {
		check_not_at_store(&flights[__builtin_ctz(covered)], promise);
		flights[__builtin_ctz(covered)].barred = true;
	}
}

/* A write's data is its number and its tag. */
static struct flight *writer_of(const uint8_t *data)
{
	struct flight *flight = &flights[data[0]];

	if (!flight->session || flight->task.tag != get_be32(data + 1))
		violation("a write is at the store after its command has ended");
	return flight;
}

static void check_no_orphan_is_passed(const struct flight *flight)
{
	for (const struct flight *old = flights; old < flights + COMMANDS; old++)
		if (old->session == flight->session && old->slot == flight->slot && old->orphan &&
		    old->at_store)
			violation("a command passes a write of its host's earlier session");
}

void write_submitted(const uint8_t *data, int disk)
{
	struct flight *flight = writer_of(data);

	TELL("  #%d goes to disk %d", number_of(flight), disk);
	if (disk != flight->disk)
		violation("a write goes to another disk than its LUN had");
	if (flight->barred)
		violation("a write goes to the store after its abort was confirmed");
	if (world.slots[flight->slot].quiet && !is_of_former_self(flight))
		violation("a write goes to the store of a paused LU");
	if (stage.now < flight->held_until)
		violation("a write is carried out while power loss is expected");
	if (!flight->orphan)
		check_no_orphan_is_passed(flight);
	flight->at_store = true;
}

/* A gateway in standby flushes nothing, and owes nothing for what that has aborted. */
bool write_returned(const uint8_t *data, bool landed)
{
	struct flight *flight = writer_of(data);

	flight->at_store = false;
	flight->landed = landed;
	return landed && (flight->disk < FIRST_SHARED_DISK || !flight->task.aborted);
}

void check_no_command_is_left(void)
{
	for (struct flight *flight = flights; flight < flights + COMMANDS; flight++)
		if (flight->session)
			violation("command #%d hangs", number_of(flight));
	for (size_t i = 0; i < FUNCTIONS; i++)
		if (functions[i].live)
			violation("%s hangs", tmf_function_name(functions[i].tmf.function));
}

/* The port */

static struct flight *flight_of(struct task *task)
{
	return container_of(task, struct flight, task);
}

/* An LU that is not in service may have no serial number to show. */
static void check_serial_number(const struct flight *flight)
{
	const char *shown = (const char *)flight->data + 4;
	struct lu_state state = { 0 };
	bool has_record = disk_read_record(flight->disk, &state);

	if (strspn(shown, " ") < strlen(shown) &&
	    (has_record || flight->disk < FIRST_SHARED_DISK) &&
	    strcmp(shown, state.identity.serial) != 0)
		violation("a host sees a serial number that is not in the disk's record");
	state_free(&state);
}

static bool send_data_in(struct task *task)
{
	struct flight *flight = flight_of(task);

	memcpy(flight->data, task_data(task), task->data_length);
	if (task->cdb[0] == OP_READ && flight->data[0] != flight->disk)
		violation("a read comes from another disk than its LUN had");
	if (task->cdb[0] == OP_READ)
		check_no_orphan_is_passed(flight);
	if (task->cdb[0] == OP_INQUIRY && flight->disk != NO_DISK)
		check_serial_number(flight);
	return true;
}

static bool receive_data_out(struct task *task)
{
	memcpy(task_data(task), flight_of(task)->data, task->data_length);
	flight_of(task)->moving = chance(world.weather.slow_port);
	return !flight_of(task)->moving;
}

static bool terminate_data_transfer(struct task *task)
{
	flight_of(task)->moving = false;
	return true;
}

/*
 * The first answer of a new LU is a unit attention, which says that all earlier commands are gone.
 */
static void check_former_selves_are_done(const struct flight *answered)
{
	for (struct flight *flight = flights; flight < flights + COMMANDS; flight++)
		if (flight->session == answered->session && flight->slot == answered->slot &&
		    flight->self < answered->self && !flight->orphan)
			check_not_at_store(flight, "the reset of a new LU");
}

static void check_registrations_have_ports(const struct task *task)
{
	char warning[STRAY_WARNING_SIZE];

	if (!task->aborted && lu_find_stray_registration(task->lu, warning, sizeof(warning)))
		violation("a registration has missed the renaming of its port");
}

static void command_complete(struct task *task)
{
	struct flight *flight = flight_of(task);
	uint32_t others = ~(UINT32_C(1) << number_of(flight));

	flight->outcome = (uint32_t)task->status << 24 |
			  (task->status == STATUS_CHECK_CONDITION ? task->sense.code : 0);
	TELL("  #%d ends with %08x%s", number_of(flight), flight->outcome,
	     task->silent ? " in silence" : "");
	check_not_at_store(flight, "the end of a command");
	check_registrations_have_ports(task);
	if (flight->hushed && !task->silent)
		violation("a host gets a status for a command that it has aborted");
	if (!task->silent && sense_key(flight->outcome & 0xffffff) == KEY_UNIT_ATTENTION)
		check_former_selves_are_done(flight);
	if (task->cdb[0] == OP_WRITE && !task->silent && !flight->outcome && !flight->landed)
		violation("a write that has not landed gets GOOD");
	for (size_t i = 0; i < FUNCTIONS; i++)
		functions[i].covered &= others;
	flight->session = NULL;
	flight->moving = false;
	buffer_put(task->buffer);
}

static bool is_query(enum tmf_function function)
{
	return function == TMF_QUERY_TASK || function == TMF_QUERY_TASK_SET;
}

static void check_no_status_is_to_come(const struct function *function)
{
	for (uint32_t covered = function->covered; covered; covered &= covered - 1)
		if (flights[__builtin_ctz(covered)].task.nexus == function->tmf.nexus)
			violation("an abort is confirmed to a host whose command has not ended");
}

static void function_executed(struct tmf *tmf)
{
	struct function *function = container_of(tmf, struct function, tmf);

	TELL("  %s ends with response %d", tmf_function_name(tmf->function), tmf->response);
	/* A host may take any other answer to mean that the commands are not there. */
	if (!tmf->silent && tmf->response != TMF_SUCCEEDED)
		confirm(function->covered, "an abort");
	if (!tmf->silent && tmf->response == TMF_COMPLETE && !is_query(tmf->function))
		check_no_status_is_to_come(function);
	function->live = false;
}

/* Sessions */

static void close_login(struct work *work)
{
	struct login *login = container_of(work, struct login, closing);

	nexus_close(login->nexus);
	free(login);
}

static void on_lost(struct nexus *nexus)
{
	struct login *login = nexus_session(nexus);

	for (struct flight *flight = flights; flight < flights + COMMANDS; flight++)
		if (flight->session && flight->task.nexus == nexus)
			violation("the end of a session is confirmed before that of its command");
	runtime_defer(stage.runtime, &login->closing);
}

static bool is_open(const struct session *session)
{
	return session->nexus;
}

static bool lose(struct session *session)
{
	struct nexus *nexus = session->nexus;

	if (!nexus)
		return false;
	TELL("session %d is lost", (int)(session - sessions));
	session->nexus = NULL;
	for (struct flight *flight = flights; flight < flights + COMMANDS; flight++)
		flight->orphan |= flight->session == session;
	nexus_lose(nexus, ABORT_BY_NEXUS_LOSS, on_lost);
	return true;
}

bool step_lose(void)
{
	return lose(&sessions[pick(SESSIONS)]);
}

static void log_in(int number)
{
	char name[] = { 'h', (char)('0' + number % HOSTS), '\0' };
	struct port *port = &ports[number / HOSTS]->port;
	struct login *old = port_find_session(port, name), *login = calloc(1, sizeof(*login));

	TELL("session %d logs in", number);
	REQUIRE(login);
	work_init(&login->closing, close_login);
	login->nexus = nexus_open(port, name, (struct nexus_terms){ .session = login });
	REQUIRE(login->nexus);
	sessions[number].nexus = login->nexus;
	if (old)
		work_cancel(&old->closing);
	free(old);
}

bool step_log_in(void)
{
	for (int i = 0; i < SESSIONS; i++) {
		if (ports[i / HOSTS] && !is_open(&sessions[i])) {
			log_in(i);
			return true;
		}
	}
	return false;
}

/* Commands and functions */

/* Returns NULL if the session is not open, or if too many are under way. */
static struct flight *send(int host, int slot, const uint8_t cdb[CDB_SIZE])
{
	struct session *session = &sessions[slot / LUNS * HOSTS + host];
	struct flight *flight = flights;

	while (flight < flights + COMMANDS && flight->session)
		flight++;
	if (flight == flights + COMMANDS || !is_open(session))
		return NULL;
	*flight = (struct flight){ .task = { .tag = ++last_tag, .lun[1] = (uint8_t)(slot % LUNS) },
				   .session = session,
				   .slot = slot,
				   .disk = world.slots[slot].disk,
				   .self = world.slots[slot].self,
				   .held_until = ports[slot / LUNS]->power_returns };
	memcpy(flight->task.cdb, cdb, CDB_SIZE);
	if (cdb[0] == OP_WRITE) {
		flight->data[0] = (uint8_t)number_of(flight);
		put_be32(flight->data + 1, last_tag);
	} else if (cdb[0] == OP_RESERVE_OUT) {
		put_be64(flight->data + 8, last_tag);
	}
	flight->task.data_out_size = cdb[0] == OP_WRITE		? BLOCK
				     : cdb[0] == OP_RESERVE_OUT ? cdb[8]
								: 0;
	flight->task.data_in_size = flight->task.data_out_size ? 0 : BLOCK;
	TELL("host %d sends #%d with opcode %02x to slot %d", host, number_of(flight), cdb[0],
	     slot);
	task_announce(session->nexus, &flight->task);
	task_start(&flight->task);
	return flight;
}

bool step_command(void)
{
	uint8_t lba = (uint8_t)pick(LEAST_BLOCKS);
	const uint8_t cdbs[][CDB_SIZE] = {
		{ OP_WRITE, [5] = lba, [8] = 1 },
		{ OP_WRITE, [5] = lba, [8] = 1 },
		{ OP_WRITE, [5] = lba, [8] = 1 },
		{ OP_READ, [5] = lba, [8] = 1 },
		{ 0x35 },			    /* SYNCHRONIZE CACHE */
		{ OP_INQUIRY, 1, 0x80, 0, 0xff },   /* the serial number */
		{ OP_RESERVE_OUT, 0x06, [8] = 24 }, /* REGISTER AND IGNORE EXISTING KEY */
	};
	int host = (int)pick(HOSTS), slot = (int)pick(SLOTS);

	return send(host, slot, cdbs[pick(ARRAY_SIZE(cdbs))]);
}

uint32_t ask(int slot, const uint8_t cdb[CDB_SIZE], uint8_t answer[BLOCK])
{
	for (unsigned i = 0; i < MAX_ATTENTIONS; i++) {
		const struct flight *flight = send(0, slot, cdb);

		REQUIRE(flight);
		if (flight->session)
			violation("a command that needs no disk is kept waiting");
		memcpy(answer, flight->data, BLOCK);
		if (sense_key(flight->outcome & 0xffffff) != KEY_UNIT_ATTENTION)
			return flight->outcome;
	}
	violation("unit attentions never end");
}

bool step_transfer(void)
{
	unsigned first = pick(COMMANDS);

	for (unsigned i = first; i < first + COMMANDS; i++) {
		if (flights[i % COMMANDS].moving) {
			TELL("the data of #%u comes", i % COMMANDS);
			flights[i % COMMANDS].moving = false;
			task_transfer_done(&flights[i % COMMANDS].task);
			return true;
		}
	}
	return false;
}

static bool covers(enum tmf_function function, const struct flight *subject,
		   const struct flight *flight)
{
	if (function == TMF_ABORT_TASK || function == TMF_QUERY_TASK)
		return flight == subject;
	if (function == TMF_TARGET_WARM_RESET)
		return flight->slot / LUNS == subject->slot / LUNS &&
		       concerns(flight, flight->slot);
	if (function == TMF_ABORT_TASK_SET || function == TMF_QUERY_TASK_SET)
		return concerns(flight, subject->slot) && flight->session == subject->session;
	return concerns(flight, subject->slot);
}

static void cover(struct function *function, const struct flight *subject, struct flight *flight)
{
	enum tmf_function kind = function->tmf.function;

	if (!covers(kind, subject, flight))
		return;
	function->covered |= UINT32_C(1) << number_of(flight);
	/* Without an LU at the LUN, the function may be refused. */
	flight->hushed |=
		!is_query(kind) && !flight->task.lu->absent && flight->session == subject->session;
}

/* A host turns to task management because of a command that it waits for. */
bool step_function(void)
{
	static const enum tmf_function kinds[] = { TMF_ABORT_TASK,	  TMF_ABORT_TASK_SET,
						   TMF_CLEAR_TASK_SET,	  TMF_LOGICAL_UNIT_RESET,
						   TMF_TARGET_WARM_RESET, TMF_QUERY_TASK,
						   TMF_QUERY_TASK_SET };
	const struct flight *subject = &flights[pick(1 + pick(COMMANDS))];
	struct function *function = &functions[pick(FUNCTIONS)];
	enum tmf_function kind = kinds[pick(ARRAY_SIZE(kinds))];

	if (function->live || !subject->session || subject->orphan)
		return false;
	*function = (struct function){ .tmf = { .function = kind,
						.lun[1] = subject->task.lun[1],
						.managed_tag = subject->task.tag },
				       .live = true };
	for (struct flight *flight = flights; flight < flights + COMMANDS; flight++)
		cover(function, subject, flight);
	TELL("%s is sent because of #%d", tmf_function_name(kind), number_of(subject));
	tmf_start(subject->session->nexus, &function->tmf);
	return true;
}

bool step_power_loss(void)
{
	TELL("power loss is expected");
	for (size_t i = 0; i < TARGETS; i++)
		if (ports[i])
			ports[i]->power_returns =
				stage.now + world.service.config->daemon.power_loss_timeout;
	service_expect_power_loss(&world.service);
	return true;
}

/* The transport's table. The name of a target ends with its number. */

static int number_of_target(const struct target *target)
{
	const char *name = target_device_name(target);

	return name[strlen(name) - 1] - '0';
}

static void on_port_gone(struct work *work)
{
	struct staged_port *own = container_of(work, struct staged_port, gone);

	port_destroy(&own->port);
	free(own);
}

static void add_ports(struct transport_loop *loop, struct target *target,
		      const struct config_target *config)
{
	static const struct port_ops ops = { .send_data_in = send_data_in,
					     .receive_data_out = receive_data_out,
					     .terminate_data_transfer = terminate_data_transfer,
					     .command_complete = command_complete,
					     .function_executed = function_executed };

	struct port *port = target_find_port_by_id(target, 1);
	const char *name = chance(64) ? "san" : "lan";

	(void)loop, (void)config;
	/* The admin renames the portal now and then. */
	if (port) {
		port_move(port, name, "here");
		return;
	}

	struct staged_port *own = calloc(1, sizeof(*own));

	REQUIRE(own);
	own->port = (struct port){ .ops = &ops,
				   .protocol = PROTOCOL_ISCSI,
				   .name = "lan",
				   .address = "here",
				   .relative_id = 1 };
	work_init(&own->gone, on_port_gone);
	port_add(target, &own->port);
	ports[number_of_target(target)] = own;
}

static void remove_ports(struct transport_loop *loop, struct target *target,
			 const struct config_target *config)
{
	int number = number_of_target(target);

	(void)loop;
	if (config)
		return;
	for (int host = 0; host < HOSTS; host++)
		lose(&sessions[number * HOSTS + host]);
	port_remove(&ports[number]->port, &ports[number]->gone);
	ports[number] = NULL;
}

static void init(struct transport *transport)
{
	(void)transport;
	last_tag = 0;
}

static bool prepare(struct transport *transport, const struct config *config, bool dry_run,
		    config_report *report, void *context)
{
	(void)transport, (void)config, (void)dry_run, (void)report, (void)context;
	return true;
}

static void leave_alone(struct transport *transport)
{
	(void)transport;
}

static void leave_loop_alone(struct transport_loop *loop)
{
	(void)loop;
}

static void wind_down(struct transport_loop *loop, uint64_t time)
{
	(void)loop, (void)time;
}

static struct lu_view full_access(const struct config_lun *lun, const void *peer)
{
	(void)peer;
	return (struct lu_view){ LU_ACCESS_READ_WRITE, lun->number };
}

const struct transport_ops staged_transport = {
	.protocol = PROTOCOL_ISCSI,
	.size = sizeof(struct transport),
	.loop_size = sizeof(struct transport_loop),
	.init = init,
	.init_loop = leave_loop_alone,
	.prepare = prepare,
	.roll_back = leave_alone,
	.commit = leave_alone,
	.stop_listening = leave_alone,
	.remove_ports = remove_ports,
	.add_ports = add_ports,
	.review = leave_loop_alone,
	.wind_down = wind_down,
	.view = full_access,
};
