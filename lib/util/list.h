/* Intrusive circular lists. A node that is in no list points to itself. */
#pragma once

#include "util/base.h"

struct list {
	struct list *next, *prev;
};

static inline void list_init(struct list *node)
{
	node->next = node->prev = node;
}

static inline bool list_empty(const struct list *head)
{
	return head->next == head;
}

static inline bool list_linked(const struct list *node)
{
	return node->next != node;
}

static inline void list_append(struct list *head, struct list *node)
{
	node->next = head;
	node->prev = head->prev;
	head->prev->next = node;
	head->prev = node;
}

static inline void list_prepend(struct list *head, struct list *node)
{
	list_append(head->next, node);
}

/* Does nothing to a node that is in no list. */
static inline void list_remove(struct list *node)
{
	node->prev->next = node->next;
	node->next->prev = node->prev;
	list_init(node);
}

/* Unlinks and returns the first node of a list that is not empty. */
static inline struct list *list_pop(struct list *head)
{
	struct list *node = head->next;

	head->next = node->next;
	node->next->prev = head;
	list_init(node);
	return node;
}

/* Moves all of `from` to the end of `to`. */
static inline void list_splice(struct list *to, struct list *from)
{
	if (list_empty(from))
		return;
	from->next->prev = to->prev;
	to->prev->next = from->next;
	from->prev->next = to;
	to->prev = from->prev;
	list_init(from);
}

static inline void *list_item(const struct list *head, struct list *node, size_t offset)
{
	return node == head ? NULL : (char *)node - offset;
}

/* Gives the first item, or NULL. */
#define list_first(head, type, member)                                                             \
	((type *)list_item(head, (head)->next, offsetof(type, member)))

/* Unlinks and returns the first item, or NULL. */
#define list_take(head, type, member)                                                              \
	(list_empty(head) ? NULL : container_of(list_pop(head), type, member))

/* The body may unlink or free `item`, but no other member of the list. */
#define list_for_each(item, head, type, member)                                                    \
	for (type *item = list_first(head, type, member), *item##_next;                            \
	     item &&                                                                               \
	     (item##_next = list_item(head, item->member.next, offsetof(type, member)), 1);        \
	     item = item##_next)
