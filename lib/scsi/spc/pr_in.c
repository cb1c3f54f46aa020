/* PERSISTENT RESERVE IN. */
#include "scsi/spc/handlers.h"

enum { HEADER = 8 };

/* SPC: while RESERVE holds the LU, this conflicts even for the holder. */
static bool conflicts(struct task *task)
{
	bool reserved = task->lu->reserved_by;

	if (reserved)
		task_finish(task, STATUS_RESERVATION_CONFLICT);
	return reserved;
}

static void report(struct task *task, void (*add)(struct task *, const struct reservations *))
{
	const struct reservations *all = lu_reservations(task->lu);

	if (conflicts(task))
		return;

	uint8_t *header = reply_add(task, HEADER);

	add(task, all);
	put_be32(header, all->generation);
	put_be32(header + 4, reply_length(task) - HEADER);
	reply_send(task);
}

static void add_keys(struct task *task, const struct reservations *all)
{
	for (size_t i = 0; i < all->count; i++)
		put_be64(reply_add(task, 8), all->registrations[i].key);
}

void pr_read_keys(struct task *task)
{
	report(task, add_keys);
}

static void add_reservation(struct task *task, const struct reservations *all)
{
	const struct registration *holder = reservation_holder(all);

	if (all->type == RESERVATION_NONE)
		return;

	uint8_t *descriptor = reply_add(task, 16);

	put_be64(descriptor, holder ? holder->key : 0);
	descriptor[13] = (uint8_t)all->type;
}

void pr_read_reservation(struct task *task)
{
	report(task, add_reservation);
}

static void add_full_status(struct task *task, const struct reservations *all)
{
	enum { DESCRIPTOR = 24, R_HOLDER = 0x01 };

	for (size_t i = 0; i < all->count; i++) {
		const struct registration *registration = &all->registrations[i];
		const struct port *port =
			lu_find_port(task->lu, registration->gateway, registration->port);
		uint8_t descriptor[DESCRIPTOR + MAX_TRANSPORT_ID] = { 0 };
		size_t length =
			transport_id_encode(registration->initiator, descriptor + DESCRIPTOR);

		put_be64(descriptor, registration->key);
		if (registration_holds(all, registration)) {
			descriptor[12] = R_HOLDER;
			descriptor[13] = (uint8_t)all->type;
		}
		put_be16(descriptor + 18, port ? port->relative_id : 0);
		put_be32(descriptor + 20, length);
		reply_add_bytes(task, descriptor, DESCRIPTOR + length);
	}
}

void pr_read_full_status(struct task *task)
{
	report(task, add_full_status);
}

void pr_report_capabilities(struct task *task)
{
	enum {
		CRH = 0x10,
		SIP_C = 0x08,
		ATP_C = 0x04,
		PTPL_C = 0x01,
		TMV = 0x80,
		/* TEST UNIT READY passes any type; MODE SENSE and its like pass write exclusive. */
		ALLOW_COMMANDS = 0x30,
		PTPL_A = 0x01,
		ALL_SIX_TYPES = 0xea01,
	};

	if (conflicts(task))
		return;

	uint8_t *data = reply_add(task, HEADER);

	put_be16(data, HEADER);
	data[2] = CRH | SIP_C | ATP_C | PTPL_C;
	data[3] = TMV | ALLOW_COMMANDS | (lu_reservations(task->lu)->aptpl ? PTPL_A : 0);
	put_be16(data + 4, ALL_SIX_TYPES);
	reply_send(task);
}
